"""Compiled code's building blocks, and the only code that knows Numba's insides."""
