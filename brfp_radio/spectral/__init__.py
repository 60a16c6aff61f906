"""From the data's spectral windows to the planes of an image."""
