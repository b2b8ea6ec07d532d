"""Simulates a programme fish by fish, with no code in common with the likelihoods."""
