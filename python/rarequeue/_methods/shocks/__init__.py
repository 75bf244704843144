"""Slow and rare causes: finding them, forcing them, and adding up what they do."""
