"""An image and its spectrum."""
