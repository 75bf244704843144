"""The Python side of the C++ core: models and tilts lowered to it, and batches run on it."""

from rarequeue._simulation import portable  # noqa: F401
