"""UVFITS, as AIPS, MIRIAD and CASA write it."""
