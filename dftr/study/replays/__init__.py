"""The sources' own listings, replayed with their quirks. They are evidence, not solvers."""
