"""Plain tables of u, v, visibility and weight."""
