"""What an analyst reads: the page of a solution, fronts of policies, and tables estimated from an environment."""
