"""The posterior of an image: its mean, error maps, covariances and draws."""
