"""Model files, log readers, Ciw networks, plots and reports."""
