"""Policies as rules that people can read, what comes of them, and their page."""
