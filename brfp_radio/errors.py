"""The one error that means "the input is at fault"."""


class InputError(ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy."""
