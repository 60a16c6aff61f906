"""Settings as dataclass fields that keep each default beside its description.

The command line, the library and the docs all read these fields. A module that declares
settings imports nothing heavy, since `--help` loads it.
"""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Description:
    """How a setting is shown to users and read from the command line."""

    help: str
    kind: type
    choices: tuple[str, ...]
    metavar: str | None
    repeatable: bool


def option(
    default: Any,
    help: str,
    *,
    kind: type = str,
    choices: tuple[str, ...] = (),
    metavar: str | None = None,
    repeatable: bool = False,
) -> Any:
    """Declare a setting. `kind` is str, int, float or bool; a bool becomes a flag."""
    description = Description(
        help=help, kind=kind, choices=choices, metavar=metavar, repeatable=repeatable
    )
    return field(default=default, metadata={"description": description})
