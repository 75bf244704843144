"""Exponential twisting of tandems of first-come-first-served stations, in their steady state."""
