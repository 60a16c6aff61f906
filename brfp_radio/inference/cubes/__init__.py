"""The channels of a cube, solved together."""
