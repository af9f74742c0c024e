"""Backward induction over cells of the accrued return, which gives proven bounds where there are too many returns."""
