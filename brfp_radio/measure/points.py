"""Visibilities as a flat list of points in the uv plane, averaged where that loses nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import pi

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Chunk

# Channels are averaged while a source at the field's edge turns by less than this many radians
# on the longest baseline. It then loses 0.15²/24 < 0.1% there, and far less anywhere else.
CHANNEL_TURN_RAD = 0.15


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """Points with positive weights; every array has shape (n,).

    Attributes
    ----------
    u, v : ndarray
        In wavelengths.
    weighted : ndarray
        Weight times visibility, so that points merge by addition.
    label : ndarray
        The chunk's row that a point came from, or any other integer that should follow it.
    """

    u: Floats
    v: Floats
    weighted: Complexes
    weights: Floats
    label: Ints

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, keep: Bools) -> "Points":
        return Points(**{each.name: getattr(self, each.name)[keep] for each in fields(self)})


def joined(parts: Sequence["Points"]) -> Points:
    """All the points of one or more lists."""
    if len(parts) == 1:
        return parts[0]
    names = [each.name for each in fields(Points)]
    return Points(**{n: np.concatenate([getattr(part, n) for part in parts]) for n in names})


def radians_per_wavelength(grid: Grid) -> float:
    """How fast a source at the field's edge turns in phase as a baseline grows."""
    return pi * max(grid.shape) * grid.cell_rad


def points_of(chunk: Chunk, grid: Grid) -> Points:
    """The chunk's unflagged samples, with channels that `grid` cannot tell apart averaged."""
    weights, weighted = chunk.weights, chunk.weights * chunk.values
    frequency = chunk.frequency_hz
    starts = _channel_groups(chunk, grid)
    if len(starts) < len(frequency):
        # Offsets from each group's first channel keep the mean frequency exact in float32.
        first = np.repeat(frequency[starts], np.diff(starts, append=len(frequency)))
        moment = _sum_groups(weights * (frequency - first).astype(weights.dtype), starts)
        weights, weighted = _sum_groups(weights, starts), _sum_groups(weighted, starts)
        frequency = frequency[starts] + moment / np.where(weights > 0, weights, 1)
    per_metre = frequency / SPEED_OF_LIGHT
    points = Points(
        u=(chunk.uvw_m[:, :1] * per_metre).ravel(),
        v=(chunk.uvw_m[:, 1:2] * per_metre).ravel(),
        weighted=weighted.ravel(),
        weights=weights.ravel(),
        label=np.repeat(np.arange(len(weights)), weights.shape[1]),
    )
    return points if points.weights.all() else points[points.weights > 0]


def _channel_groups(chunk: Chunk, grid: Grid) -> Ints:
    """The first channel of each run that may be averaged."""
    longest_m = np.hypot(*chunk.uvw_m[chunk.weights.any(axis=1), :2].T).max(initial=0.0)
    turn = chunk.frequency_hz * (longest_m / SPEED_OF_LIGHT * radians_per_wavelength(grid))
    group = np.floor(np.abs(turn - turn[0]) / CHANNEL_TURN_RAD)
    return np.flatnonzero(np.diff(group, prepend=-1))


def _sum_groups(table: np.ndarray, starts: Ints) -> np.ndarray:
    return np.add.reduceat(table, starts, axis=1)
