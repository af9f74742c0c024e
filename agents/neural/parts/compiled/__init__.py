"""The fast path behind the parts. A torch call for each simulated step would cost more than all else together."""
