"""A signal and its spectrum."""
