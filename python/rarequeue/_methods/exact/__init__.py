"""The method that solves a model instead of simulating it."""
