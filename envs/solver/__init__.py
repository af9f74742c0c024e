"""The exact optimum of a problem that has a table."""
