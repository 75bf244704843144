"""What every simulation of the long run shares: its warm-up, its windows and its plain runs."""
