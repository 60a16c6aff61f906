"""The one error that means "the input is at fault"."""


class InputError(ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy."""


class NoDataError(InputError):
    """A file is sound, but nothing of it is both selected and usable. Other files may serve."""
