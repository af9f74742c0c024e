"""Utilities: from a name, an expression or a function to a program that compiled code runs."""
