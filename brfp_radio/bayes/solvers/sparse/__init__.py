"""The sparse factor, for more coefficients than a dense one can take."""
