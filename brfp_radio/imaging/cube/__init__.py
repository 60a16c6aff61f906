"""Spectral cubes: one pass sorts the data by channel, and each channel is then imaged alone."""
