"""Exponential twisting of lines of first-come-first-served stations, in their steady state."""
