"""The primary beam, the restoring beam, and the weights that shape it."""
