"""The second environment that simulation steps: a copy of the real one, or a replay of it."""
