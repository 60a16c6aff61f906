"""Settings from a file: TOML written by the user, or the JSON summary of an earlier run."""

import json
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError

MAX_BYTES = 50_000_000


@dataclass(frozen=True, kw_only=True)
class Config:
    """A file's `vis` and `output`, resolved against its folder, and its other keys."""

    vis: tuple[Path, ...] = ()
    output: str | None = None
    settings: dict[str, Any]


def read_config(path: Path, newest_format: int) -> Config:
    """Read a .json summary of a format up to `newest_format`, or else TOML."""
    table = _parse(path)
    if path.suffix.lower() == ".json":
        table = _repeatable_part(table, path, newest_format)
    settings = {name.replace("-", "_"): value for name, value in table.items()}
    vis, output = settings.pop("vis", []), settings.pop("output", None)
    names = vis if isinstance(vis, list) else [vis]
    if not all(isinstance(name, str) for name in [*names, "" if output is None else output]):
        raise InputError(f"in {path}, vis and output must be paths in quotes")
    return Config(
        vis=tuple(path.parent / Path(name).expanduser() for name in names),
        output=str(path.parent / Path(output).expanduser()) if output else None,
        settings=settings,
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
        return parse(data.decode(json.detect_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"--config {path} has a character on line {line} that is not UTF-8; save it as UTF-8"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"--config {path} is not valid {kind}: {error}") from error


def _repeatable_part(summary: Any, path: Path, newest_format: int) -> dict[str, Any]:
    if not (
        isinstance(summary, dict)
        and isinstance(summary.get("settings"), dict)
        and isinstance(summary.get("format_version"), int)
    ):
        raise InputError(f"--config {path} is not the summary of a run of `brfp image`")
    if summary["format_version"] > newest_format:
        raise InputError(f"--config {path} was written by a newer brfp-radio; upgrade to read it")
    return {"vis": summary.get("vis", []), **summary["settings"]}
