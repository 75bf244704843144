"""One queue on its own, solved level by level with sums of positive terms."""
