"""Observing a model sky, and what an array can see."""
