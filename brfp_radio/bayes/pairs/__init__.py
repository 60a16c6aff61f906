"""Fourier pairs on plain arrays: a signal or an image, and its spectrum, in one posterior."""
