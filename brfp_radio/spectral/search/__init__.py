"""The search for a window's line-free channels."""
