"""Memory: a recurrent network, the real episode that it follows, and the sequences that it learns from."""
