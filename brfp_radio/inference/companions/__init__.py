"""What follows Stokes I: its spectrum, and its polarisation."""
