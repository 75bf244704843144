"""Splitting that learns its importance function and its tilt from its own runs."""
