"""Priors, and their training by the evidence."""
