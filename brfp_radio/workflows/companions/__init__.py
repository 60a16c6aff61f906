"""The steps that the spectral terms and the Stokes planes add to a plane."""
