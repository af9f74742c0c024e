"""Gymnasium in both directions: its environments here, copied and checked, and ours in other libraries."""
