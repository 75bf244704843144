"""Importance sampling under one change of measure for all states."""
