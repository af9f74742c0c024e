"""Backward induction over every return that can accrue, which is exact."""
