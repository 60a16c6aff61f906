"""The only place where the steps are put in order."""
