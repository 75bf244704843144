"""Finding the rows and columns of a log, in each format that it may have."""
