"""Methods for self-similar arrivals."""
