"""Means, common chances and percentiles: from the model alone, or from one set of plain runs."""
