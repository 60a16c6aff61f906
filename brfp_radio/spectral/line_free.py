"""The channels of each file that are free of lines, as selections: above all, by cont.dat."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.cont_dat import WindowEntry, read_cont_dat
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.open import open_observation
from brfp_radio.io.vis.selection.syntax import as_ranges, listing
from brfp_radio.paths import expanded
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.advice import advice
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.windows import CubeWindow, doppler_range

logger = logging.getLogger(__name__)

# Executions of one setup name a window alike, but for a number in front.
_PREFIX = re.compile(r"^X\d+#")


def line_free_spw(
    paths: Sequence[Path], selection: Selection, of_whole_windows: bool = False
) -> tuple[str, ...]:
    """Each file's line-free channels as a selection; empty if nothing of it is selected.

    They are among the selected ones, or with `of_whole_windows` anywhere in the selected windows.
    """
    path, fields = expanded(selection.cont_dat), read_cont_dat(expanded(selection.cont_dat))
    if of_whole_windows:
        selection = replace(selection, spw=_whole_windows(paths, selection))
    with withheld_warnings():
        observation = open_observation(paths, selection)
    entries = _of_target(fields, observation.target, path)
    items: list[list[str]] = [[] for _ in observation.paths]
    windows = [each for each in observation.windows if each.time_range_s]
    for window in windows:
        name = f"window {window.spw} of {observation.paths[window.dataset].name}"
        free = {entry: _within(entry, window, observation) for entry in entries}
        entry = _entry_for(window, free)
        if entry is None or not (entry.ranges or entry.verdict):
            logger.warning(
                "%s has no ranges for %s, so all its channels count as line-free", path.name, name
            )
        if entry is not None and (entry.ranges or entry.verdict == "NONE"):
            channels = np.array(window.channels)[free[entry]]
        else:
            channels = np.array(window.channels)
        if len(channels):
            items[window.dataset].append(_as_spw(window, channels))
        else:
            logger.warning("By %s, %s has no line-free channel", path.name, name)
    if lacking := {each.dataset for each in windows if not items[each.dataset]}:
        raise InputError(advice("none_line_free", path=path, vis=observation.paths[min(lacking)]))
    n_free = sum(map(len, items))
    logger.info("%s gives line-free channels in %d of %d windows", path.name, n_free, len(windows))
    return tuple(",".join(each) for each in items)


def continuum_spw(
    paths: Sequence[Path], selection: Selection, cube: CubeSettings
) -> tuple[str, ...]:
    """For a cube: each file's line-free channels, or those among which they are to be found."""
    if selection.cont_dat:
        return line_free_spw(paths, selection, of_whole_windows=True)
    if cube.finds_line_free:
        return tuple(each or "*" for each in _whole_windows(paths, selection))
    return (cube.continuum_spw,) * len(paths)


def announced(windows: Collection[CubeWindow], paths: Sequence[Path]) -> list[str]:
    """Each file's line-free channels as a selection, which is also logged."""
    chosen = []
    for dataset, path in enumerate(paths):
        own = sorted((w for w in windows if w.data.dataset == dataset), key=lambda w: w.data.spw)
        items = (_as_spw(w.data, np.array(w.data.channels)[w.line_free]) for w in own)
        chosen.append(",".join(items))
        if own:
            free = np.concatenate([each.line_free for each in own])
            logger.info(
                "Line-free in %s, %d of %d channels: '%s'",
                path.name,
                free.sum(),
                len(free),
                chosen[-1],
            )
    return chosen


def _whole_windows(paths: Sequence[Path], selection: Selection) -> tuple[str, ...]:
    given = (selection.for_file(n, len(paths)).text("spw") for n in range(len(paths)))
    return tuple(re.sub(":[^,]*", "", each) for each in given)


def _as_spw(window: Window, channels: Ints) -> str:
    return f"{window.spw}:{as_ranges(channels).replace(',', ';')}"


def _of_target(fields: dict[str, list[WindowEntry]], target: str, path: Path) -> list[WindowEntry]:
    for name in (target, *(each for each in fields if _plain(each) == _plain(target))):
        if name in fields:
            return fields[name]
    raise InputError(advice("field_not_listed", path=path, target=target, fields=listing(fields)))


def _plain(name: str) -> str:
    return re.sub(r"[\s_\"']", "", name).lower()


def _entry_for(window: Window, free: dict[WindowEntry, Bools]) -> WindowEntry | None:
    """By name, or else by frequency. The numbers are the pipeline's own, and a split changes a
    file's, so they decide only where the frequencies do not."""
    named = [
        each
        for each in free
        if each.name and _PREFIX.sub("", each.name) == _PREFIX.sub("", window.name)
    ]
    # Other tunings have windows of the same name.
    named = [each for each in named if free[each].any() or not each.ranges]
    numbered = [
        each for each in free if each.number == window.spw and not (each.name and window.name)
    ]
    overlapping = sorted((e for e in free if free[e].any()), key=lambda e: -free[e].sum())
    ranked: Sequence[WindowEntry] = [
        *sorted(named, key=lambda each: (each.name != window.name, not each.ranges)),
        *(each for each in numbered if free[each].any() or not each.ranges),
        *overlapping,
        *numbered,
    ]
    return next(iter(ranked), None)


def _within(entry: WindowEntry, window: Window, observation: Observation) -> Bools:
    """The channels whose centres stay in a range for as long as the window was observed."""
    inside = np.zeros(len(window.channels), bool)
    for frame in {each.frame for each in entry.ranges}:
        least, most = doppler_range(window, observation, frame)
        low, high = window.frequency_hz * least, window.frequency_hz * most
        for each in entry.ranges:
            inside |= (each.frame == frame) & (low >= each.low_hz) & (high <= each.high_hz)
    return inside
