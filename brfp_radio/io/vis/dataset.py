"""One file of visibilities, in terms that Measurement Sets and UVFITS share.

A format supplies a `Catalogue` and a `RowReader`. Selection, Stokes parameters and phase rotation
are written once, on top of them.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass, fields
from math import inf
from pathlib import Path
from typing import Protocol

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.measure.grid import Direction

# Far above any telescope's, and low enough that the tables sized by them stay small.
LIMITS = {"antennas": 4096, "fields": 100_000, "channels in one window": 2**20}
# Integrations cannot overlap, but averaging leaves the times between them uneven by this factor.
_GAP_SLACK = 2.0
# Nobody averages longer, since the Earth turns by 15° meanwhile.
_LONGEST_INTEGRATION_S = 3600.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Ephemeris:
    """Where a moving body is at each time (MJD in seconds), with RA unwrapped.

    Apparent positions are those of their own dates, and are converted once a time is chosen.
    `recession_m_s`, if the table has it, is measured in the frame `seen_from`: GEO or TOPO.
    """

    time_s: Floats
    ra_rad: Floats
    dec_rad: Floats
    is_apparent: bool = False
    recession_m_s: Floats | None = None
    seen_from: str = "GEO"


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """A phase centre.

    Attributes
    ----------
    centre : Direction or None
        With an ephemeris, the offset from the body. None if we cannot place the field.
    aim : Direction or None
        Where the dishes pointed, if the file records that apart from the phase centre.
    problem : str
        Why there is no centre. It matters only once the field is selected.
    """

    name: str
    centre: Direction | None
    aim: Direction | None = None
    ephemeris: Ephemeris | None = None
    problem: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectralWindow:
    """All channels of a window. `reference_hz` turns a --uvrange in wavelengths into metres."""

    name: str
    frequency_hz: Floats
    width_hz: Floats
    frame: str
    reference_hz: float


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a row holds: one window in a Measurement Set, every IF in UVFITS."""

    windows: tuple[int, ...]
    correlations: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Antenna:
    """A dish on its pad. The diameter, and the position, are zero when unknown."""

    name: str
    pad: str = ""
    dish_m: float = 0.0
    itrf_m: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Catalogue:
    """What a file says about itself. Rows refer to each tuple by index.

    Attributes
    ----------
    telescopes : tuple of str
        The telescope of each observation; at least one. The last serves those that are not listed.
    intents : tuple of str
        The comma-separated intents of each state. The last is "", for rows with state -1.
    rest_hz : dict
        Rest frequencies, by (field, window).
    start_s, integration_s : float
        Time (MJD in seconds) and length of the first integration; the length may be zero.
    """

    path: Path
    format: str
    telescopes: tuple[str, ...]
    n_rows: int
    fields: tuple[Field, ...]
    windows: tuple[SpectralWindow, ...]
    setups: tuple[Setup, ...]
    antennas: tuple[Antenna, ...]
    intents: tuple[str, ...]
    rest_hz: dict[tuple[int, int], float]
    site_itrf_m: tuple[float, float, float] | None
    start_s: float
    integration_s: float

    def __post_init__(self) -> None:
        sizes = {
            "antennas": len(self.antennas),
            "fields": len(self.fields),
            "channels in one window": max(len(window.frequency_hz) for window in self.windows),
        }
        for what, size in sizes.items():
            if size > LIMITS[what]:
                raise InputError(
                    f"{self.path} has {size:,} {what}, and the limit is {LIMITS[what]:,}. "
                    "Split out the part to image."
                )


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """Everything about some rows but their visibilities.

    `number` is the place in the file. `observation` is OBSERVATION_ID, and `subarray` is ARRAY_ID
    or UVFITS's subarray; both count from 0.
    """

    number: Ints
    time_s: Floats
    uvw_m: Floats
    antenna1: Ints
    antenna2: Ints
    field: Ints
    setup: Ints
    scan: Ints
    state: Ints
    observation: Ints
    subarray: Ints
    flagged: Bools

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, which: slice | Ints | Bools) -> "Rows":
        return Rows(**{each.name: getattr(self, each.name)[which] for each in fields(self)})

    def where(self, keep: Bools) -> "Rows":
        """The rows that `keep` marks, with no copy if that is all of them."""
        return self if keep.all() else self[keep]

    @property
    def length_m(self) -> Floats:
        """Each baseline's length in the uv plane."""
        return np.sqrt(self.uvw_m[:, 0] ** 2 + self.uvw_m[:, 1] ** 2)

    def credible_integration_s(self, stated_s: float) -> float:
        """The first row's stated integration time, or zero if it cannot be one.

        Some writers leave a fill value there, or a sum of weights.
        """
        own = (self.antenna1 == self.antenna1[0]) & (self.antenna2 == self.antenna2[0])
        gaps_s = np.diff(np.unique(self.time_s[own & np.isfinite(self.time_s)]))
        room_s = _GAP_SLACK * float(np.median(gaps_s)) if len(gaps_s) else inf
        return stated_s if stated_s <= min(room_s, _LONGEST_INTEGRATION_S) else 0.0

    @property
    def baseline(self) -> Ints:
        """One number for each pair of antennas, as in `Chunk.baseline`."""
        return self.antenna1.astype(np.int64) * 65536 + self.antenna2


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Rows of one setup, in rising order and at least one, and a run of one window's channels."""

    rows: Ints
    window: int
    channels: slice


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlations:
    """A block's samples, each array of shape (rows, channels, correlations).

    `weights` has one channel where they all share it. Any array may be read-only.
    """

    values: Complexes
    weights: Floats
    flags: Bools


class RowReader(Protocol):
    """An open file."""

    def rows(self, start: int, stop: int) -> Rows:
        """Describe a range of rows."""
        ...

    def integration_s(self, row: int) -> float:
        """How long a row was integrated; zero if the file does not say."""
        ...

    def flags(self, block: Block) -> Bools:
        """Only the flags of `correlations`, which may be far cheaper."""
        ...

    def correlations(self, block: Block) -> Correlations:
        """Read a block."""
        ...


class RowSource(Protocol):
    """A small, picklable recipe for opening a file."""

    def open(self) -> AbstractContextManager[RowReader]:
        """Open the file, without changing a byte of it."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset:
    """A file's description, and the way to its rows."""

    catalogue: Catalogue
    source: RowSource
