"""What is measured from a finished posterior: fluxes, profiles, draws and comparisons."""
