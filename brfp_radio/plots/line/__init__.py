"""The pictures of a cube."""
