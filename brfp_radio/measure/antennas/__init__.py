"""Antenna layouts, and their baselines."""
