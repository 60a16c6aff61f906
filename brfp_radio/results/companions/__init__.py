"""The products and the measurements of the spectrum and of the polarisation."""
