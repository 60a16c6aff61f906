"""Read a series from a table or a WAV file, and observations of its spectrum from a table."""

import logging
import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Self

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.dates import parse_dates, stamp_among
from brfp_radio.io.tables.headings import plain_name
from brfp_radio.io.tables.text import TextTable, first_bytes, read_table

logger = logging.getLogger(__name__)

# Far beyond what can be fitted, so that a stretch can be picked; and still read in a moment.
MAX_ROWS = 2_000_000

# Headings that mark each column, once case, units and punctuation are gone.
_ERROR = r".*(err|error|errors|sigma|std|stdev|sd|unc|uncertainty|noise)|(err|sigma|unc).*|dy|e"
_SERIES_HEADINGS = {
    "time": r"t|time.*|[hbm]?jd.*|date|epoch|s|sec|seconds|days?|years?",
    "error": _ERROR,
    "value": r"y|values?|signal|flux|mag|magnitude|amplitude",
}
_SPECTRUM_HEADINGS = {
    "frequency": r"f|freq.*|nu",
    "error": _ERROR,
    "real": r"re|real.*",
    "imag": r"im|imag.*",
}
_WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Values at times or at frequencies, in the file's order, with any errors that it gives."""

    positions: Floats
    values: Floats | Complexes
    errors: Floats | None = None
    unit: str = ""

    def between(self, start: float, stop: float) -> Self:
        """The entries from `start` to `stop`, both included."""
        kept = (start <= self.positions) & (self.positions <= stop)
        errors = None if self.errors is None else self.errors[kept]
        return replace(
            self, positions=self.positions[kept], values=self.values[kept], errors=errors
        )


def read_series(path: Path, *, rate: float | None = None, columns: str | None = None) -> Series:
    """Read time, value and an optional error; with `rate`, samples a unit of time, no time column.

    `columns` picks those columns, by heading or by number from 1, with commas between.
    """
    if first_bytes(path, 4) in _WAV_MARKS:
        if rate is not None or columns is not None:
            raise InputError(f"{path} is a WAV file, to which --rate and --columns do not apply")
        return _read_wav(path)
    table = _without_index(read_table(path, max_rows=MAX_ROWS))
    times, unit = _implied_times(path, table, rate)
    roles = ("time", "value", "error")[times is not None :]
    if columns is None:
        _check_width(path, table, roles, rate)
        where = _find_columns(path, table, roles, _SERIES_HEADINGS)
    else:
        where = _chosen_columns(path, table, roles, columns)
    found = _extract(path, table, where)
    if times is None:
        times, unit = found["time"], table.unit(where["time"])
    return Series(positions=times, values=found["value"], errors=found.get("error"), unit=unit)


def read_spectrum(path: Path) -> Series:
    """Read frequency, real part, imaginary part and an optional error, which is that of each."""
    table = _without_index(read_table(path, min_columns=3, max_rows=MAX_ROWS))
    roles = ("frequency", "real", "imag", "error")
    found = _extract(path, table, _find_columns(path, table, roles, _SPECTRUM_HEADINGS))
    values = found["real"] + 1j * found["imag"]
    return Series(positions=found["frequency"], values=values, errors=found.get("error"))


def _read_wav(path: Path) -> Series:
    """Times in seconds; the mean of the channels, with full scale at one."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            rate, frames = wavfile.read(path)
    except (ValueError, EOFError, ZeroDivisionError, UnboundLocalError, struct.error) as error:
        raise InputError(f"{path} is not a WAV file of plain PCM or floats ({error})") from None
    if any("EOF" in str(each.message) for each in complaints):
        logger.warning("%s is shorter than its header says; using what is there", path)
    if not rate or not len(frames):
        raise InputError(f"{path} holds no sound")
    values = frames.reshape(len(frames), -1).mean(axis=1, dtype=float)
    if frames.dtype.kind != "f":
        values = values / 2 ** (8 * frames.dtype.itemsize - 1) - (frames.dtype.kind == "u")
    return Series(positions=np.arange(len(values)) / rate, values=values, unit="s")


def _without_index(table: TextTable) -> TextTable:
    """Drop the row numbers that pandas and R write first, under no heading."""
    is_unnamed = len(table.names) > 1 and plain_name(table.names[0]) in ("", "unnamed0")
    if is_unnamed and not table.unit(0) and (table.values[:, 0] % 1 == 0).all():
        return replace(table, values=table.values[:, 1:], names=table.names[1:])
    return table


def _implied_times(path: Path, table: TextTable, rate: float | None) -> tuple[Floats | None, str]:
    """Times that no column of numbers holds, from the rate or from dates, and their unit."""
    if rate is not None:
        return np.arange(len(table.values)) / rate, ""
    stamps = list(map(stamp_among, table.labels))
    if not any(stamps) or _matching(table, _SERIES_HEADINGS["time"]):
        return None, ""
    # A first row whose only number is spoilt looks like a title.
    if table.preamble and re.match(r'"?\d{1,4}([-/.])\d\d?\1\d', table.preamble[-1]):
        raise InputError(
            f"{path} has no value in the row {table.preamble[-1][:60]!r}: "
            "mend it, or start it with #"
        )
    try:
        dates = parse_dates(stamps)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    first = min(dates)
    logger.info("Times are days since %s", first.isoformat(" "))
    return np.array([(date - first) / timedelta(days=1) for date in dates]), "day"


def _check_width(path: Path, table: TextTable, roles: tuple[str, ...], rate: float | None) -> None:
    width = table.values.shape[1]
    if width == 1 and "time" in roles:
        raise InputError(
            f"{path} holds values but no times: give --rate, the samples a unit of time"
        )
    if width > 1 and rate is not None and not _matching(table, _ERROR)[width - 2 :]:
        raise InputError(
            f"{path} has {width} columns, but --rate is for values alone: "
            "leave it out, or pick the values with --columns"
        )


def _matching(table: TextTable, pattern: str) -> list[int]:
    # VizieR heads the error of X as e_X.
    names = (plain_name(re.sub("^e_", "err", name)) for name in table.names)
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]


def _find_columns(
    path: Path, table: TextTable, roles: tuple[str, ...], headings: Mapping[str, str]
) -> dict[str, int]:
    """Each role's column: by its heading, or else in order. The last role, error, is optional."""
    where: dict[str, int] = {}
    for role, pattern in headings.items():
        matches = [i for i in _matching(table, pattern) if i not in where.values()]
        if role in roles and len(matches) == 1:
            where[role] = matches[0]
    spare = [i for i in range(table.values.shape[1]) if i not in where.values()]
    missing = [role for role in roles[:-1] if role not in where]
    if not where and len(missing) <= len(spare) <= len(roles):
        return dict(zip(roles, spare, strict=False))
    # Once headings are known to mean something, an unknown one is never taken for the error, nor
    # "amplitude, phase" for "real, imag".
    in_order = len(missing) == 1 or list(where) == ["error"]
    if not missing or (len(spare) == len(missing) and in_order):
        return where | dict(zip(missing, spare, strict=False))
    described = ", ".join(table.names) or f"{len(spare)} columns"
    remedy = ", or pick them with --columns" if "value" in roles else ""
    raise InputError(
        f"{path} has {described}, and it is not clear which are {', '.join(roles[:-1])} and an "
        f"optional error: head them so{remedy}"
    )


def _chosen_columns(
    path: Path, table: TextTable, roles: tuple[str, ...], columns: str
) -> dict[str, int]:
    wanted, width = [each.strip() for each in columns.split(",")], table.values.shape[1]
    if not len(roles) - 1 <= len(wanted) <= len(roles):
        raise InputError(f"--columns needs {','.join(roles[:-1])}[,error], got {columns!r}")
    where = {}
    for role, name in zip(roles, wanted, strict=False):
        index = int(name) - 1 if name.isdecimal() else table.find(name)
        if index is None or not 0 <= index < width:
            known = ", ".join(table.names) or f"1 to {width}"
            raise InputError(f"{path} has no column {name!r}; its columns of numbers are {known}")
        where[role] = index
    return where


def _extract(path: Path, table: TextTable, where: Mapping[str, int]) -> dict[str, Floats]:
    found = {role: table.values[:, index] for role, index in where.items()}
    for role, column in found.items():
        bad = np.flatnonzero(~np.isfinite(column))
        if len(bad):
            raise InputError(
                f"{path} has a blank, NaN or infinite {role} in row {bad[0] + 1} of its data "
                f"({len(bad)} in all): remove those rows; gaps need no filling"
            )
    negative = np.flatnonzero(found.get("error", np.zeros(0)) < 0)
    if len(negative):
        raise InputError(
            f"{path} has a negative error, {found['error'][negative[0]]:g}, in row "
            f"{negative[0] + 1} of its data: an error is a standard deviation"
        )
    if len(where) < table.values.shape[1]:
        used = (f"{role} from column {index + 1}" for role, index in where.items())
        logger.info("Taking %s, and ignoring the rest", ", ".join(used))
    return found
