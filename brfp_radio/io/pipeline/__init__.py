"""The files that the ALMA pipeline leaves beside its data."""
