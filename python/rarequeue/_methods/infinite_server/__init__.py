"""Methods for one queue with infinitely many servers."""
