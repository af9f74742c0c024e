"""`graph-mcts`: a learnt model, the graph of nodes that is valued on it, and the search."""
