"""A load, and reading one from a table."""
