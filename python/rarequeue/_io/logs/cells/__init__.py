"""Turning the cells of one column into numbers, durations or moments."""
