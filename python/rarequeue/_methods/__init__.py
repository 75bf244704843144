"""One module per method, and the pieces that several share."""
