"""Mosaics of extended clouds, made by CASA's simulator, against tclean and feather."""
