"""Policies as rules that people can read, their file, and what comes of them."""
