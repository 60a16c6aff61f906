"""Images that are a known image times a smooth, unknown ratio."""
