"""Settings as dataclass fields that keep each default beside its description.

The command line, the library and the docs all read these fields. A module that declares
settings imports nothing heavy, since `--help` loads it.
"""

import logging
from dataclasses import dataclass, field
from typing import Any

logger = logging.getLogger(__name__)

# Headings of `--help`. A setting stands under its class's `subject`, unless it names another.
COMMON, PRODUCTS, RESOURCES = "Common options", "Other products", "Solver, memory and workers"


@dataclass(frozen=True, kw_only=True)
class Description:
    """How a setting is shown and read. `kind` is str, int, float or bool; a bool becomes a flag."""

    help: str
    kind: type = str
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    repeatable: bool = False
    subject: str = ""


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a setting; `details` are the other fields of its `Description`."""
    return field(default=default, metadata={"description": Description(help=help, **details)})


def flag_of(name: str) -> str:
    """A setting's name as the command line has it."""
    return "--" + name.replace("_", "-")


def warn_of_no_effect(name: str, when: str) -> None:
    """Say that a setting is of no use, as in "without --samples"."""
    logger.warning("%s has no effect %s", flag_of(name), when)
