"""Antenna gains: the data that measure them, their solution, and their table."""
