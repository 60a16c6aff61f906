"""Visibilities that come in twice, which would lower the stated noise and not the true one.

Copies keep their times, their baselines' geometry and their amplitudes, whatever becomes of their
names, their numbering, their format and their phase centre.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import isclose
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats, Ints, scramble
from brfp_radio.io.vis.dataset import Rows
from brfp_radio.io.vis.observation import Repeat, Window
from brfp_radio.io.vis.parts import ReadPlan, Stream
from brfp_radio.io.vis.probes.sample import RowSample, Strand, read_hands

# So many rows of each window show a repeat of one in five hundred; so many pairs are compared.
SAMPLED_ROWS, COMPARED_ROWS, LEAST_ROWS = 4096, 256, 4
# What an export or a shift of the phase centre may do to a time, to a baseline's length and
# direction, and to an amplitude.
SAME_TIME_S, SAME_LENGTH, SAME_DIRECTION_RAD, SAME_AMPLITUDE = 0.5, 1e-3, 0.01, 1e-5
# Averaging over ten minutes shortens a baseline by a third of this.
AVERAGED_LENGTH = 3e-4
# Independent noise passes a rank correlation of this many times 1 / √rows once in ten million.
SHARED_NOISE_SIGMAS = 5.2
# Windows that share only their edges share too little noise to matter.
LEAST_OVERLAP = 0.1


@dataclass(kw_only=True, eq=False)
class Witness:
    """Rows of one stream, chosen by what their copies would keep. `step_s` is their cadence."""

    plan: ReadPlan
    stream: Stream
    step_s: float
    sample: RowSample = field(default_factory=lambda: RowSample(SAMPLED_ROWS))

    def offer(self, rows: Rows) -> None:
        # The bins are far wider than a copy's rounding, and their edges avoid round times.
        moment = np.floor(rows.time_s / (8 * SAME_TIME_S) + 0.0625)
        self.sample.offer(rows, scramble(moment, np.floor(_log_length(rows) / (10 * SAME_LENGTH))))

    def read(self, numbers: Ints, channels: Ints) -> tuple[Strand, Strand | None]:
        span = slice(int(channels[0]), int(channels[-1]) + 1)
        with self.plan.source.open() as reader:
            imaged, apart = read_hands(reader, self.stream, numbers, span)
        kept = channels - span.start
        return imaged.on(kept), apart.on(kept) if apart else None


def find_repeats(
    witnesses: Sequence[Witness], windows: Sequence[Window], paths: Sequence[Path]
) -> Iterator[Repeat]:
    """One for each pair of files at most, or for a file and itself."""
    seen = set()
    for first, second in combinations_with_replacement(witnesses, 2):
        one, other = windows[first.stream.window], windows[second.stream.window]
        if (one.dataset, other.dataset) in seen or not _overlap(one, other):
            continue
        if (is_exact := _compare(first, second, one, other)) is not None:
            seen.add((one.dataset, other.dataset))
            yield Repeat(
                paths=(paths[one.dataset], paths[other.dataset]),
                windows=(one.spw, other.spw),
                is_exact=is_exact,
            )


def _overlap(one: Window, other: Window) -> bool:
    """Whether their times and their bands meet."""
    if not (one.time_range_s and other.time_range_s):
        return False
    starts, ends = zip(one.time_range_s, other.time_range_s, strict=True)
    return max(starts) <= min(ends) + SAME_TIME_S and bool(_shared(one, other).any())


def _shared(one: Window, other: Window) -> np.ndarray:
    """Which channels of `one` overlap one of `other` by half of the narrower, or more."""
    order = np.argsort(other.frequency_hz)
    centres, half = other.frequency_hz[order], other.width_hz[order] / 2
    above = np.minimum(np.searchsorted(centres, one.frequency_hz), len(centres) - 1)
    near = np.array([np.maximum(above - 1, 0), above])
    reach = np.maximum(half[near], one.width_hz / 2)
    return (np.abs(one.frequency_hz - centres[near]) <= reach).any(axis=0)


def _compare(first: Witness, second: Witness, one: Window, other: Window) -> bool | None:
    """True for the same numbers, False for the same signals treated otherwise, None for neither."""
    rows, others = first.sample.rows(), second.sample.rows()
    here, there = _twice(rows) if first is second else _matches(rows, others)
    shared = _shared(one, other), _shared(other, one)
    matters = max(each.mean() for each in shared) >= LEAST_OVERLAP
    is_alike = isclose(first.step_s, second.step_s, rel_tol=0.1)
    if len(here) >= LEAST_ROWS and shared[1].any():
        some = np.unique(np.linspace(0, len(here) - 1, COMPARED_ROWS).astype(int))
        ours, our_noise = first.read(rows.number[here[some]], first.stream.channels[shared[0]])
        theirs, noise = second.read(others.number[there[some]], second.stream.channels[shared[1]])
        same_channels = ours.values.shape == theirs.values.shape
        if same_channels and _are_equal(ours, theirs):
            return True
        if our_noise and noise:
            if matters and _share_noise(our_noise.power(), noise.power()):
                return False
        elif not same_channels:
            is_alike = False
    if is_alike or not matters or one.dataset == other.dataset:
        return None
    fine, coarse = sorted((first, second), key=lambda each: each.step_s or np.inf)
    return False if _is_average_of(coarse.sample.rows(), fine.sample.rows(), fine.step_s) else None


def _twice(rows: Rows) -> tuple[Ints, Ints]:
    """The pairs of rows with one time and one pair of antennas."""
    low, high = np.sort([rows.antenna1, rows.antenna2], axis=0)
    order = np.lexsort((rows.time_s, low, high))
    is_same = (np.diff(low[order]) == 0) & (np.diff(high[order]) == 0)
    is_same &= np.diff(rows.time_s[order]) < SAME_TIME_S / 100
    return order[:-1][is_same], order[1:][is_same]


def _matches(rows: Rows, others: Rows) -> tuple[Ints, Ints]:
    """The pairs of rows, one of each, with one time and one baseline."""
    from scipy.spatial import KDTree

    def places(each: Rows) -> Floats:
        log_length = _log_length(each)
        direction = np.abs(each.uvw_m[:, :2]) * np.exp(-log_length)[:, None] / SAME_DIRECTION_RAD
        return np.column_stack([each.time_s / SAME_TIME_S, log_length / SAME_LENGTH, direction])

    distance, nearest = KDTree(places(others)).query(places(rows), distance_upper_bound=1.0)
    return np.flatnonzero(np.isfinite(distance)), nearest[np.isfinite(distance)]


def _are_equal(ours: Strand, theirs: Strand) -> bool:
    """Whether some rows have the same amplitudes, in either order of the channels."""
    for step in (1, -1):
        one, other = np.abs(ours.values), np.abs(theirs.values)[:, ::step]
        used = (one > 0) & (other > 0)
        differs = (np.abs(one - other) > SAME_AMPLITUDE * one) & used
        is_equal = np.asarray(used.any(axis=1) & ~differs.any(axis=1))
        # Of strong signals, a few agree by chance. A noiseless point's are all the same.
        if is_equal.sum() >= max(LEAST_ROWS, used.any(axis=1).sum() / 4):
            equal = one[is_equal][used[is_equal]]
            return bool(np.ptp(equal) > 100 * SAME_AMPLITUDE * equal.mean())
    return False


def _share_noise(ours: Floats, theirs: Floats) -> bool:
    used = (ours > 0) & (theirs > 0)
    if used.sum() < SHARED_NOISE_SIGMAS**2:
        return False
    ranks = [each[used].argsort().argsort() for each in (ours, theirs)]
    return bool(np.corrcoef(ranks).min() > SHARED_NOISE_SIGMAS / np.sqrt(used.sum()))


def _is_average_of(coarse: Rows, fine: Rows, step_s: float) -> bool:
    """Whether most of the rows lie among the others' times, and have their baselines' lengths."""

    def share_near(values: Floats, known: Floats, reach: float) -> float:
        known = np.sort(known)
        above = np.searchsorted(known, values + reach, "right")
        return float(np.mean(above > np.searchsorted(known, values - reach)))

    coarse = coarse.where(
        (coarse.time_s >= fine.time_s.min()) & (coarse.time_s <= fine.time_s.max())
    )
    return (
        len(coarse) >= LEAST_ROWS
        and share_near(coarse.time_s, fine.time_s, step_s + SAME_TIME_S) > 0.5
        and share_near(_log_length(coarse), _log_length(fine), AVERAGED_LENGTH) > 0.75
    )


def _log_length(rows: Rows) -> Floats:
    """Of the whole baseline, which neither time nor the phase centre changes."""
    return np.log(np.einsum("ij,ij->i", rows.uvw_m, rows.uvw_m) + 1e-12) / 2
