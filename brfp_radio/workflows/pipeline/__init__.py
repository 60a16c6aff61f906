"""In tclean's place: its calls, one at a time or from a log."""
