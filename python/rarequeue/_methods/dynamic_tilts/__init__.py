"""Importance sampling under a change of measure that depends on the state."""
