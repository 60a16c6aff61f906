"""What a few visibilities tell of the weights, before the rest are read."""
