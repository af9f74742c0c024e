"""NLU-MCTS and DMCTS, and the expectimax tree search that they share."""
