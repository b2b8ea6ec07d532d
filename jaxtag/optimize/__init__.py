"""Maximising a batch of likelihoods, and compiling and caching their programs."""
