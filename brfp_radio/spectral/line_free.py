"""The line-free channels of a run: given by the user, read from cont.dat, or found in the data."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Bools, Ints
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.open import open_dataset, open_observation
from brfp_radio.io.vis.selection.spw import select_channels
from brfp_radio.io.vis.selection.syntax import as_ranges
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.settings.advice import advice
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.pipeline_ranges import line_free_windows
from brfp_radio.spectral.windows import ChannelSelection, CubeWindow

logger = logging.getLogger(__name__)

# The Earth's spin and a day of its orbit shift a line by less than this, in m/s.
_DAILY_DRIFT_M_S = 1500.0


@dataclass(frozen=True, eq=False)
class _FreeChannels:
    """The channels of one window of one file that are line-free between two times."""

    dataset: int
    spw: int
    time_range_s: tuple[float, float]
    channels: Ints

    @classmethod
    def of(cls, window: Window, kept: Bools | slice = slice(None)) -> "_FreeChannels":
        times = window.time_range_s or (-inf, inf)
        return cls(window.dataset, window.spw, times, np.array(window.channels)[kept])

    def applies_to(self, window: Window) -> bool:
        first, last = window.time_range_s or (-inf, inf)
        is_same = (self.dataset, self.spw) == (window.dataset, window.spw)
        return is_same and first <= self.time_range_s[1] and self.time_range_s[0] <= last


def open_continuum(paths: Sequence[Path], selection: Selection) -> Observation:
    """Describe a continuum image's data, which with cont.dat are only the line-free channels."""
    only = line_free_windows(paths, selection) if selection.cont_dat else None
    return open_observation(paths, selection, only=only)


class CubeChannels(ChannelSelection):
    """A cube's channels, with line-free ones that may differ among the stints of one window.

    The `summary` of a finished run supplies those that it found for itself.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        selection: Selection,
        cube: CubeSettings,
        summary: Mapping[str, Any] | None = None,
    ) -> None:
        found, whole = summary or {}, _whole_windows(paths, selection)
        self._paths, self._dated = paths, list[_FreeChannels]()
        line_free = found.get("line_free_spw") or [cube.continuum_spw] * len(paths)
        if selection.cont_dat:
            windows = line_free_windows(paths, replace(selection, spw=whole), is_for_cube=True)
            self._dated = [_FreeChannels.of(each) for each in windows]
        for record in found.get("line_free_by_execution", ()):
            listed = open_dataset(paths[record["file"]], selection).catalogue.windows
            ((spw, channels),) = select_channels(record["spw"], listed).items()
            self._dated.append(_FreeChannels(record["file"], spw, record["time_range_s"], channels))
        is_searched = cube.finds_line_free and "line_free_spw" not in found
        if is_searched:
            line_free = [each or "*" for each in whole]
        elif self._dated:
            line_free = _selections(self._dated, len(paths), np.union1d)
        self._by_stint = is_searched or bool(self._dated)
        super().__init__(paths, selection, line_free)

    def open(self) -> Observation:
        """Describe the data that the cube reads."""
        return open_observation(self._paths, self.to_read, by_stint=self._by_stint)

    def line_free(self, window: Window) -> Bools:
        if not self._dated:
            return super().line_free(window)
        own = [np.isin(window.channels, x.channels) for x in self._dated if x.applies_to(window)]
        return np.logical_and.reduce(own) if own else np.zeros(len(window.channels), bool)


def announced(windows: Collection[CubeWindow], paths: Sequence[Path]) -> dict[str, Any]:
    """Log the line-free channels that were found, and return the summary's keys for them."""
    found = [_FreeChannels.of(each.data, each.line_free) for each in windows]
    chosen = _selections(found, len(paths), np.intersect1d)
    for dataset, path in enumerate(paths):
        if own := [each.line_free for each in windows if each.data.dataset == dataset]:
            free = np.concatenate(own)
            logger.info(
                "Line-free in %s, %d of %d channels: '%s'",
                *(path.name, free.sum(), len(free), chosen[dataset]),
            )
    if all(each.data.stint is None for each in windows):
        return {"line_free_spw": chosen}
    logger.info("Executions that share a window also use the channels that only they have free")
    records = [
        {"file": x.dataset, "time_range_s": x.time_range_s, "spw": _as_spw(x.spw, x.channels)}
        for x in found
    ]
    return {"line_free_spw": chosen, "line_free_by_execution": records}


def warn_of_drift(windows: Iterable[CubeWindow]) -> None:
    """Warn where the user's one choice of line-free channels has to serve distant dates."""
    for window in windows:
        factors = window.factors_over_time()
        drift = abs(factors[-1] - factors[0])
        n_channels = drift * window.data.frequency_hz.mean() / max(window.data.width_hz.max(), 1)
        if drift * SPEED_OF_LIGHT > _DAILY_DRIFT_M_S and n_channels > 1:
            logger.warning("%s", advice("lines_drift", count=n_channels, window=window.name))


def _whole_windows(paths: Sequence[Path], selection: Selection) -> tuple[str, ...]:
    given = (selection.for_file(n, len(paths)).text("spw") for n in range(len(paths)))
    return tuple(re.sub(":[^,]*", "", each) for each in given)


def _selections(
    dated: Iterable[_FreeChannels], n_files: int, join: Callable[[Ints, Ints], Ints]
) -> list[str]:
    """Return a selection for each file. `join` combines the channels of one window's dates."""
    by_window: dict[tuple[int, int], list[Ints]] = defaultdict(list)
    for each in dated:
        by_window[each.dataset, each.spw].append(each.channels)
    items: list[list[str]] = [[] for _ in range(n_files)]
    for (dataset, spw), own in sorted(by_window.items()):
        if len(channels := reduce(join, own)):
            items[dataset].append(_as_spw(spw, channels))
    return [",".join(each) for each in items]


def _as_spw(spw: int, channels: Ints) -> str:
    return f"{spw}:{as_ranges(channels).replace(',', ';')}"
