"""The planners: `tree/` has NLU-MCTS and DMCTS, and `graph/` has `graph-mcts`."""
