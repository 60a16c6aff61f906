"""From cont.dat's ranges to the channels of each window, on the dates when it was observed."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools
from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.cont_dat import WindowEntry, read_cont_dat
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.open import open_dataset, open_observation
from brfp_radio.io.vis.selection.syntax import listing
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.paths import expanded
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.advice import advice
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.windows import doppler_range

logger = logging.getLogger(__name__)

# Executions of one setup name a window alike, but for a number in front.
_PREFIX = re.compile(r"^X\d+#")


def line_free_windows(
    paths: Sequence[Path], selection: Selection, is_for_cube: bool = False
) -> list[Window]:
    """Return the selected windows, stint by stint, with only their line-free channels.

    Those that have none are left out.
    """
    path = expanded(selection.cont_dat)
    fields = read_cont_dat(path)
    with withheld_warnings():
        observation = open_observation(paths, selection, by_stint=True)
    entries = _of_target(fields, observation.target, path)
    windows = [each for each in observation.windows if each.time_range_s]
    if entries and all(each.is_none for each in entries) and not is_for_cube:
        logger.warning(
            "By %s, no window of %s has line-free channels. As in the pipeline, the image is made "
            "of all the selected channels, so it holds the lines too",
            *(path.name, observation.target),
        )
        return windows
    kept, notices = [], []
    for window in windows:
        name = f"window {window.spw} of {observation.paths[window.dataset].name}"
        free = {entry: _within(entry, window, observation) for entry in entries}
        if entry := _entry_for(window, free):
            is_free = free[entry] if entry.ranges else np.full(len(window.channels), entry.is_all)
        elif stray := _stray_none(window, entries, observation.paths[window.dataset], selection):
            is_free = np.zeros(len(window.channels), bool)
            name += f", which may be its window {stray.number},"
        else:
            is_free = np.ones(len(window.channels), bool)
            notices.append(
                f"{path.name} does not list {name}, so all its channels count as line-free"
            )
        if is_free.any():
            kept.append(_narrowed(window, is_free))
            continue
        is_dated = window.stint is not None and entry and entry.ranges
        when = (
            f" at {format_time(window.time_range_s[0])}" if is_dated and window.time_range_s else ""
        )
        notices.append(f"By {path.name}, {name} has no line-free channel{when}")
    if not kept:
        raise InputError(advice("none_line_free", path=path, vis=listing(observation.paths)))
    for notice in dict.fromkeys(notices):
        logger.warning("%s", notice)
    counts = (len({(each.dataset, each.spw) for each in some}) for some in (kept, windows))
    logger.info("%s gives line-free channels in %d of %d windows", path.name, *counts)
    return kept


def _narrowed(window: Window, kept: Bools) -> Window:
    return replace(
        window,
        channels=tuple(np.array(window.channels)[kept].tolist()),
        frequency_hz=window.frequency_hz[kept],
        width_hz=window.width_hz[kept],
    )


def _stray_none(
    window: Window, entries: Sequence[WindowEntry], vis: Path, selection: Selection
) -> WindowEntry | None:
    """Return a NONE entry that may be this unlisted window's, under its number before a split.

    Such an entry has no frequencies to be known by.
    """
    unnamed = [each for each in entries if each.is_none and not (each.name and window.name)]
    with withheld_warnings():
        count = len(open_dataset(vis, selection).catalogue.windows) if unnamed else 0
    return next((each for each in unnamed if each.number >= count), None)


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
