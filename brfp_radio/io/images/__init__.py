"""Images: those that we write, and those of other programs."""
