"""The PyTorch learners, and the networks and experience that they share."""
