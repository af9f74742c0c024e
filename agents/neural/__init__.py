"""One file for each learner. Each reads in the order it runs: network, acting, target, loss."""
