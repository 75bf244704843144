"""Networks of the Ciw simulation library. Ciw itself is not imported."""
