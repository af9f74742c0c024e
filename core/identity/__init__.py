"""Tells whether users' code is the same as when a study was begun."""
