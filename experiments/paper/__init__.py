"""The nine experiments of the paper, its claims, and the rules that judge them."""
