"""The CLEAN that is compared."""
