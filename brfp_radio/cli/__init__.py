"""The `brfp` command: each module parses its arguments, calls the library and prints."""
