"""The one error that means "the input is at fault"."""


class InputError(ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy."""


class NoDataError(InputError):
    """A file is sound, but nothing of it is both selected and usable. Other files may serve."""


def explained(error: Exception) -> str:
    """Any failure, in a line."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory: try a smaller --imsize"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"
