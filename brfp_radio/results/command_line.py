"""The command that repeats a run, whether it was made in a shell or in Python."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from brfp_radio.io.summary import plain
from brfp_radio.settings.image import Settings


def command_of(summary: Mapping[str, Any], prefix: str) -> str:
    """`brfp image`, with every setting that is not at its default."""
    defaults = plain(Settings().keywords())
    words = ["brfp", "image", *summary["vis"], "-o", prefix]
    for name, value in summary["settings"].items():
        if value not in (None, "", []) and value != defaults.get(name):
            words += _flags(name.replace("_", "-"), value)
    return shlex.join(words)


def _flags(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, bool):
        yield f"--{name}" if value else f"--no-{name}"
        return
    for each in value if isinstance(value, list) else [value]:
        yield from (f"--{name}", str(each))
