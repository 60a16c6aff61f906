"""A single dish's image, as measurements of the sky."""
