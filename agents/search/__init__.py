"""The planners: NLU-MCTS and DMCTS with their tree, and `graph-mcts` with its model."""
