"""The Python side of the C++ core: models and tilts lowered to it, and batches run on it."""
