"""Measurement Sets, read through either arcae or casatools."""
