"""Backward induction that is exact: over states for a linear utility, and else over every return that can accrue."""
