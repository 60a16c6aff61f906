"""Settings from a file: TOML written by the user, or the JSON summary of an earlier run."""

import json
import logging
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.io.summary import plain
from brfp_radio.paths import expanded
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)

MAX_BYTES = 50_000_000
# A setting is at most a list of lists, and a cube's summary is five deep.
MAX_DEPTH = 16
# TOML's parser takes memory that grows as the square of a dotted key's length.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^[ \t]*+\[*+|\{{)(?:{_KEY_PART}\.){{{MAX_DEPTH}}}", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Config:
    """A file's `vis` and `output`, resolved against its folder, and its other keys."""

    vis: tuple[Path, ...] = ()
    output: str | None = None
    settings: dict[str, Any]


def read_config(path: Path, newest_format: int) -> Config:
    """Read a .json summary of a format up to `newest_format`, or else TOML."""
    table = _parse(path)
    _check_depth(table, path)
    if path.suffix.lower() == ".json":
        table = _repeatable_part(table, path, newest_format)
    settings = {name.replace("-", "_"): value for name, value in table.items()}
    if len(settings) < len(table):
        logger.warning("%s gives a setting with both - and _ in its name: the last counts", path)
    vis, output = settings.pop("vis", []), settings.pop("output", None)
    names = vis if isinstance(vis, list) else [vis]
    if not all(isinstance(name, str) for name in [*names, "" if output is None else output]):
        raise InputError(f"in {path}, vis and output must be paths in quotes")
    return Config(
        vis=tuple(_beside(path, name) for name in names),
        output=str(_beside(path, output)) if output else None,
        settings=settings,
    )


def _beside(path: Path, name: str) -> Path:
    try:
        if b"\0" not in os.fsencode(name):
            return path.parent / expanded(name)
    except UnicodeError:
        pass
    raise InputError(f"in {path}, {name[:80]!r} is not a path; write \\\\ or / for a backslash")


def _check_depth(table: Any, path: Path) -> None:
    level = [table]
    for _ in range(MAX_DEPTH):
        nests = (each for each in level if isinstance(each, list | dict))
        level = [x for each in nests for x in (each.values() if isinstance(each, dict) else each)]
    if any(isinstance(each, list | dict) for each in level):
        raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"--config {path} has lists or tables nested over {MAX_DEPTH} deep, the limit; "
        "a setting is a value or a list of values"
    )


def _parse(path: Path) -> Any:
    kind, parse = (
        ("JSON", json.loads) if path.suffix.lower() == ".json" else ("TOML", tomllib.loads)
    )
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read --config {path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"--config {path} is too large to be a file of settings")
    try:
        # JSON's own sniffer knows the byte-order marks that Windows editors leave.
        text = data.decode(json.detect_encoding(data))
        if kind == "JSON" or not _DEEP_KEY.search(text):
            return parse(text)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"--config {path} has a character on line {line} that is not UTF-8; save it as UTF-8"
        ) from error
    except ValueError as error:
        raise InputError(f"--config {path} is not valid {kind}: {error}") from error
    except RecursionError:
        pass
    raise _too_deep(path)


def _repeatable_part(summary: Any, path: Path, newest_format: int) -> dict[str, Any]:
    if not (
        isinstance(summary, dict)
        and isinstance(summary.get("settings"), dict)
        and isinstance(summary.get("format_version"), int)
    ):
        raise InputError(f"--config {path} is not the summary of a run of `brfp image`")
    if summary["format_version"] > newest_format:
        raise InputError(f"--config {path} was written by a newer brfp-radio; upgrade to read it")
    # A summary lists every setting, and only those that are not at their defaults were chosen.
    defaults = plain(Settings().keywords())
    chosen = {k: v for k, v in summary["settings"].items() if k not in defaults or v != defaults[k]}
    return {"vis": summary.get("vis", []), **chosen}
