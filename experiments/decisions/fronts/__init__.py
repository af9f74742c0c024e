"""A few policies to choose from, where the utility is not known."""
