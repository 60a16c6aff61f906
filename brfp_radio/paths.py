"""Paths as users type them."""

import os
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ or ~user for a home folder. As in a shell, any other ~name stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
