"""What a reader hands to the imager: a description of the selected data, and parts to read."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from brfp_radio.arrays import Floats
from brfp_radio.errors import NoDataError
from brfp_radio.io.vis.dataset import Ephemeris
from brfp_radio.measure.grid import Direction
from brfp_radio.measure.visibilities import Chunk, Pointing

logger = logging.getLogger(__name__)


class Part(Protocol):
    """A bounded share of the data. It pickles, so that a worker can read it on its own."""

    def chunks(self) -> Iterator[Chunk]:
        """Read the part, about a million samples at a time."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Window:
    """The selected channels of one spectral window of one file.

    Attributes
    ----------
    dataset, spw : int
        Which file, and the window's number in it.
    stint : int or None
        The one stint whose rows it holds, or None if it holds those of all.
    channels : tuple of int
        The selected channels' numbers in the whole window, in the order of a chunk's columns.
    frequency_hz, width_hz : ndarray, shape (channels,)
        Their centres, and their widths (positive).
    frame : str
        The frame of the frequencies, as CASA names it ("TOPO", "LSRK", ...), or "" if unknown.
    time_range_s, site_itrf_m : tuple or None
        When and where it was observed, if the file says and the window has unflagged rows.
    correlation : tuple of float
        Of the noise in channels 1, 2, ... apart in the whole window, as far as it is seen.
    ephemerides : tuple of Ephemeris
        Those that the target's fields follow in this file, if it moves.
    """

    dataset: int
    spw: int
    channels: tuple[int, ...]
    frequency_hz: Floats
    width_hz: Floats
    frame: str
    stint: int | None = None
    name: str = ""
    rest_frequency_hz: float | None = None
    time_range_s: tuple[float, float] | None = None
    site_itrf_m: tuple[float, float, float] | None = None
    correlation: tuple[float, ...] = ()
    ephemerides: tuple[Ephemeris, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Repeat:
    """Two windows, of two files or of one, with the same signals: `is_exact` to the last digit."""

    paths: tuple[Path, Path]
    windows: tuple[int, int]
    is_exact: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """The selected data of one target, known without reading any visibility.

    Attributes
    ----------
    phase_centre : Direction or None
        The centre that every chunk is phased to. None when the files give no position.
    has_frequency : bool
        False for a table in wavelengths, whose one window then holds a nominal frequency.
    time_range_s : (float, float) or None
        First and last time, as MJD in seconds (UTC).
    site_itrf_m : (float, float, float) or None
        The centre of the array.
    uvw_sample : ndarray, shape (n, 3)
        Baselines of unflagged rows, in wavelengths: an even sample of at most 100,000, which
        includes the shortest and the longest.
    n_samples : int
        Selected rows times channels, flagged or not.
    n_baselines : int or None
        Distinct pairs of antennas, summed over the files. None for a table that names none.
    antenna_names : tuple of tuple of str
        Of each file, by number. Empty for tables.
    integration_s : float or None
        The longest integration time that was seen in the selected rows, if the files give one.
    """

    paths: tuple[Path, ...]
    target: str
    phase_centre: Direction | None
    pointings: tuple[Pointing, ...]
    windows: tuple[Window, ...]
    has_frequency: bool
    time_range_s: tuple[float, float] | None
    site_itrf_m: tuple[float, float, float] | None
    uvw_sample: Floats
    n_samples: int
    parts: tuple[Part, ...]
    n_baselines: int | None = None
    integration_s: float | None = None
    antenna_names: tuple[tuple[str, ...], ...] = ()
    repeats: tuple[Repeat, ...] = ()
    examine: "Callable[[Observation], Observation] | None" = None

    def examined(self) -> "Observation":
        """With what a sample of the visibilities adds: subsets, correlations and repeats."""
        return replace(self.examine(self), examine=None) if self.examine else self

    def chunks(self) -> Iterator[Chunk]:
        """Stream all of the data."""
        for part in self.parts:
            yield from part.chunks()


def go_on_without(reasons: Sequence[tuple[Path, NoDataError]], n_files: int) -> None:
    """Warn of each file that has nothing to give. If all are so, raise the first reason."""
    if len(reasons) == n_files:
        raise reasons[0][1]
    for path, reason in reasons:
        logger.warning("Going on without %s. %s", path.name, reason)
