"""What an environment is, and how a real or a simulated episode moves through it."""
