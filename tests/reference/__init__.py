"""Slow, plain ways to the right values. They share no code with the package's estimators."""
