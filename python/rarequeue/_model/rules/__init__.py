"""The keys of a queue beyond the basic ones. Each file holds one rule."""
