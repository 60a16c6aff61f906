"""The adaptive prior. `rounds` is its loop, and each other module is one of its steps."""
