"""The tclean calls in a log or a script. The text is only read: nothing in it is ever run."""

import ast
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.script.interpreter import Call, interpret
from brfp_radio.io.tables.text import encoding_of, first_bytes

MAX_BYTES = 50_000_000

_ITERATION = re.compile(r"\.iter\d+$")
_SCALAR = re.compile(r"True|False|None|[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def read_calls(path: Path, supplied: Mapping[str, Any]) -> list[Call]:
    """Return a file's calls. `supplied` has values for names that the file leaves unknown."""
    data = first_bytes(path, MAX_BYTES + 1, "the calls in ")
    text = data.decode(encoding_of(data), errors="replace")
    if len(data) > MAX_BYTES or "\0" in text:
        raise InputError(f"{path} is not a log or a script; give casa_commands.log or the like")
    try:
        calls, used = interpret(text, supplied)
    except InputError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if not calls:
        raise InputError(f"{path} holds no call of tclean; give casa_commands.log or the like")
    if unused := [name for name in supplied if name not in used]:
        raise InputError(
            f"--set {unused[0]} has no use, since {path} either gives that name a known value or "
            "never needs it; remove it, or edit the file. --list shows the names that are unknown"
        )
    return calls


def calls_by_image(calls: Iterable[Call]) -> list[list[Call]]:
    """Return each image's calls, in the order of the last. NAME.iter0 and .iter1 are one image."""
    images: dict[str | int, list[Call]] = {}
    for call in calls:
        image = _ITERATION.sub("", call.imagename) or call.line
        images[image] = images.pop(image, [])
        images[image].append(call)
    return list(images.values())


def supplied_values(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the values in texts of the form NAME=VALUE, each a Python literal or plain text."""
    values: dict[str, Any] = {}
    for each in assignments:
        name, equals, text = (part.strip() for part in each.partition("="))
        if not equals or not name.isidentifier():
            raise InputError(f"--set {each!r} is not of the form NAME=VALUE, as in cell=0.1arcsec")
        if name in values:
            raise InputError(f"--set gives {name} twice; give it once")
        values[name] = text
        # Python would also read 0,1 and 2019_1 and 5#2, but not as the text that is meant.
        if _SCALAR.fullmatch(text) or text.startswith(tuple("[({'\"")):
            try:
                with warnings.catch_warnings(action="ignore"):
                    values[name] = ast.literal_eval(text)
            except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
                raise InputError(
                    f"--set {each!r} is not a Python literal; put quotes around each string, "
                    "as in \"vis=['a.ms', 'b.ms']\""
                ) from None
    return values
