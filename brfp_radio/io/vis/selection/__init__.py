"""From tclean's selection strings to the rows, channels and target to image."""
