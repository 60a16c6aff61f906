"""The examples and experiments of the paper, rerun with this library."""
