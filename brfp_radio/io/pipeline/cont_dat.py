"""cont.dat: the line-free frequencies that the ALMA pipeline found, by field and window."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.io.tables.text import encoding_of, first_bytes
from brfp_radio.measure import doppler
from brfp_radio.quantities import FREQUENCY_UNITS

MAX_BYTES = 20_000_000

_NUMBER = r"(\d{1,15}(?:\.\d*)?(?:e[+-]?\d{1,2})?)"
_RANGE = re.compile(rf"{_NUMBER}\s*~\s*{_NUMBER}\s*([kMGT]?Hz)(?:\s+(\w+))?", re.I | re.ASCII)
_WINDOW = re.compile(r"SpectralWindow\s*:\s*(\d{1,9})(?:\s+(.*))?", re.I | re.ASCII)
_OLDEST_WINDOW = re.compile(r"SPW\s*(\d{1,9})", re.I | re.ASCII)
_NO_NAME = re.compile(r"~|\d\s*[kMGT]?Hz\b|^(SPW\s*\d+|NONE|ALL|ALLCONT)$|^(Flags|Spectral)", re.I)
_FIELD = re.compile(r"Field\s*:\s*(.+)", re.I)
_HERTZ = {unit.lower(): hertz for unit, hertz in FREQUENCY_UNITS.items()}


@dataclass(frozen=True)
class FreeRange:
    low_hz: float
    high_hz: float
    frame: str


@dataclass(kw_only=True, eq=False)
class WindowEntry:
    """What is said of one window. If it has no ranges, `is_all` tells ALL from NONE."""

    number: int
    name: str
    ranges: list[FreeRange] = field(default_factory=list)
    is_all: bool = False

    @property
    def is_none(self) -> bool:
        """Whether the pipeline found no continuum. Today it leaves the word NONE unwritten."""
        return not (self.ranges or self.is_all)


def read_cont_dat(path: Path) -> dict[str, list[WindowEntry]]:
    """Return the windows of each field, from any of the pipeline's three formats."""
    fields: dict[str, list[WindowEntry]] = {}
    windows = window = None
    frame = ""
    for (number, line), (_, following) in pairwise([*_lines(path), (0, "")]):
        if name := _field_name(line, following):
            windows, window = fields.setdefault(name.strip("\"'"), []), None
        elif windows is not None and (found := _WINDOW.fullmatch(line)):
            windows.append(window := WindowEntry(number=int(found[1]), name=found[2] or ""))
            frame = "LSRK"
        elif windows is not None and (found := _OLDEST_WINDOW.fullmatch(line)):
            windows.append(window := WindowEntry(number=int(found[1]), name=""))
            # That format names no frame, and the pipeline reads it as topocentric.
            frame = "TOPO"
        elif window is None or not _add(line, window, frame):
            raise InputError(
                f"--cont-dat {path}, line {number}: cannot use {line[:60]!r}. Write 'Field: NAME', "
                "then 'SpectralWindow: N', then rising ranges such as '230.08~230.09GHz LSRK'"
            )
    if not fields:
        raise InputError(f"--cont-dat {path} names no field; give the pipeline's cont.dat")
    return fields


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are neither blank nor comments, with their numbers."""
    data = first_bytes(path, MAX_BYTES + 1, "--cont-dat ")
    text = data.decode(encoding_of(data), errors="replace")
    if len(data) > MAX_BYTES or "\0" in text:
        raise InputError(f"--cont-dat {path} is not the pipeline's cont.dat, which is text")
    lines = (raw.replace("\xa0", " ").strip(" \t\ufeff\x1a") for raw in text.splitlines())
    return [(n, line) for n, line in enumerate(lines, 1) if line and not line.startswith("#")]


def _field_name(line: str, following: str) -> str:
    """Return the name of the field that the line opens, if it opens one."""
    if found := _FIELD.fullmatch(line):
        return found[1]
    # The oldest format gives the bare name. A mistyped range must not pass for one.
    return line if _OLDEST_WINDOW.fullmatch(following) and not _NO_NAME.search(line) else ""


def _add(line: str, window: WindowEntry, usual_frame: str) -> bool:
    """Add a line of flags or of ranges to the window, and return whether it made sense."""
    words = line.upper().replace(":", " ").replace(",", " ").split()
    if words[:1] == ["FLAGS"] or words in (["ALL"], ["ALLCONT"], ["NONE"]):
        window.is_all |= bool({"ALL", "ALLCONT"} & {*words})
        return True
    matches = [_RANGE.fullmatch(each.strip()) for each in line.rstrip(";").split(";")]
    # In a list of ranges, as the pipeline prints it, the frame comes once, at the end.
    for found in reversed(matches):
        if found is None:
            return False
        low, high = (float(each) * _HERTZ[found[3].lower()] for each in found.group(1, 2))
        usual_frame = (found[4] or usual_frame).upper()
        # The pipeline gives a moving body's ranges in its own frame.
        frame = usual_frame.replace("SOURCE", "REST")
        if low > high or frame not in {*doppler.FRAMES, "REST"}:
            return False
        window.ranges.append(FreeRange(low, high, frame))
    return True
