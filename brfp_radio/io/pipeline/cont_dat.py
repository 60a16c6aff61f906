"""cont.dat: the line-free frequencies that the ALMA pipeline found, by field and window."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.io.tables.text import encoding_of, first_bytes
from brfp_radio.measure import doppler
from brfp_radio.quantities import FREQUENCY_UNITS

MAX_BYTES = 20_000_000

_NUMBER = r"(\d{1,15}(?:\.\d*)?(?:e[+-]?\d{1,2})?)"
_RANGE = re.compile(rf"{_NUMBER}\s*~\s*{_NUMBER}\s*([kMGT]?Hz)(?:\s+(\w+))?", re.I | re.ASCII)
_WINDOW = re.compile(r"SpectralWindow\s*:\s*(\d{1,9})(?:\s+(.*))?", re.I | re.ASCII)
_FIELD = re.compile(r"Field\s*:\s*(.+)", re.I)
_HERTZ = {unit.lower(): hertz for unit, hertz in FREQUENCY_UNITS.items()}


@dataclass(frozen=True)
class FreeRange:
    low_hz: float
    high_hz: float
    frame: str


@dataclass(kw_only=True, eq=False)
class WindowEntry:
    """What is said of one window. Without ranges, `verdict` may be "ALL" or "NONE"."""

    number: int
    name: str
    ranges: list[FreeRange] = field(default_factory=list)
    verdict: str = ""


def read_cont_dat(path: Path) -> dict[str, list[WindowEntry]]:
    """The windows of each field, in either of the pipeline's formats."""
    data = first_bytes(path, MAX_BYTES + 1, "--cont-dat ")
    text = data.decode(encoding_of(data), errors="replace")
    if len(data) > MAX_BYTES or "\0" in text:
        raise InputError(f"--cont-dat {path} is not the pipeline's cont.dat, which is text")
    fields: dict[str, list[WindowEntry]] = {}
    windows = window = None
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.replace("\xa0", " ").strip(" \t\ufeff\x1a")
        if not line or line.startswith("#"):
            continue
        if found := _FIELD.fullmatch(line):
            windows, window = fields.setdefault(found[1].strip("\"'"), []), None
        elif windows is not None and (found := _WINDOW.fullmatch(line)):
            windows.append(window := WindowEntry(number=int(found[1]), name=found[2] or ""))
        elif window is None or not _add(line, window):
            raise InputError(
                f"--cont-dat {path}, line {number}: cannot use {line[:60]!r}. Write 'Field: NAME', "
                "then 'SpectralWindow: N', then rising ranges such as '230.08~230.09GHz LSRK'"
            )
    if not fields:
        raise InputError(f"--cont-dat {path} names no field; give the pipeline's cont.dat")
    return fields


def _add(line: str, window: WindowEntry) -> bool:
    """Whether the line made sense."""
    words = line.upper().replace(":", " ").replace(",", " ").split()
    if words[:1] == ["FLAGS"] or words in (["ALL"], ["ALLCONT"], ["NONE"]):
        window.verdict = "ALL" if {"ALL", "ALLCONT"} & {*words} else "NONE" * ("NONE" in words)
        return True
    if not (found := _RANGE.fullmatch(line)):
        return False
    low, high = (float(each) * _HERTZ[found[3].lower()] for each in found.group(1, 2))
    # The pipeline gives a moving body's ranges in its own frame.
    frame = (found[4] or "LSRK").upper().replace("SOURCE", "REST")
    window.ranges.append(FreeRange(low, high, frame))
    return low <= high and frame in {*doppler.FRAMES, "REST"}
