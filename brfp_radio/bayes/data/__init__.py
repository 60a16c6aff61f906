"""Likelihoods: the data as the solvers see them."""
