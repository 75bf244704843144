"""What the methods that copy runs share: a guess of each state's worth, and the cycles of time."""
