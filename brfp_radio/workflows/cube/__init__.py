"""The steps that only a cube needs."""
