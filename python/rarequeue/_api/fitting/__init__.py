"""The parts of a fit: its result, its comparison with the log, and its bootstrap."""
