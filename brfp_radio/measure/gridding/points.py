"""Visibilities as a flat list of points in the uv plane, averaged where that loses nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import pi
from typing import Any

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Chunk

# Channels are averaged while a source at the field's edge turns by less than this many radians.
# It then loses 0.15²/24 < 0.1% there, and less as the square of its distance from the centre.
CHANNEL_TURN_RAD = 0.15
# Once the longer baselines have so few channels, the shorter ones are not worth another pass.
FEW_CHANNELS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """Points with positive weights; every array has shape (n,).

    Attributes
    ----------
    u, v : ndarray
        In wavelengths.
    w : ndarray, or None
        Likewise; None where the sky is taken as flat.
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
    w: Floats | None = None

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, keep: Bools) -> "Points":
        return Points(**{name: array[keep] for name, array in arrays_of(self).items()})


def arrays_of(record: Any) -> dict[str, Any]:
    """A dataclass's fields, but for those that are None."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return {name: value for name, value in values.items() if value is not None}


def joined(parts: Sequence["Points"]) -> Points:
    """All the points of one or more lists."""
    if len(parts) == 1:
        return parts[0]
    names = arrays_of(parts[0])
    return Points(**{n: np.concatenate([getattr(part, n) for part in parts]) for n in names})


def radians_per_wavelength(grid: Grid) -> float:
    """How fast a source at the field's edge turns in phase as a baseline grows."""
    return pi * max(grid.shape) * grid.cell_rad


def points_of(chunk: Chunk, grid: Grid, keeps_w: bool = False) -> Points:
    """The chunk's unflagged samples, with channels that `grid` cannot tell apart averaged."""
    rows, uvw_m = np.arange(len(chunk.uvw_m)), chunk.uvw_m if keeps_w else chunk.uvw_m[:, :2]
    table = _ChunkRows(rows, chunk.frequency_hz, chunk.weights, chunk.weights * chunk.values)
    if len(chunk.frequency_hz) == 1:
        return table.points(uvw_m)
    # Each pass finishes the longer baselines, and hands on those that can be averaged further.
    length_m = np.hypot(*chunk.uvw_m[:, :2].T) * chunk.weights.any(axis=1)
    reach_m = length_m.max(initial=0.0)
    parts: list[Points] = []
    turn = np.abs(chunk.frequency_hz - chunk.frequency_hz[0]) * radians_per_wavelength(grid)
    group = np.floor(turn * (reach_m / SPEED_OF_LIGHT / CHANNEL_TURN_RAD))
    while True:
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        table, group, reach_m = table.averaged(starts), group[starts] // 2, reach_m / 2
        is_short = length_m[table.rows] <= reach_m
        if len(starts) <= FEW_CHANNELS or not is_short.any():
            return joined([*parts, table.points(uvw_m)])
        parts.append(table.where(~is_short).points(uvw_m))
        table = table.where(is_short)


@dataclass(frozen=True, eq=False)
class _ChunkRows:
    """Some rows of a chunk. `frequency_hz` is for each channel, or for each row and channel."""

    rows: Ints
    frequency_hz: Floats
    weights: Floats
    weighted: Complexes

    def where(self, keep: Bools) -> "_ChunkRows":
        frequency = self.frequency_hz if self.frequency_hz.ndim == 1 else self.frequency_hz[keep]
        return _ChunkRows(self.rows[keep], frequency, self.weights[keep], self.weighted[keep])

    def averaged(self, starts: Ints) -> "_ChunkRows":
        """One channel for each run that begins at one of `starts`, at its mean frequency."""
        frequency, n_channels = self.frequency_hz, self.weights.shape[1]
        if len(starts) == n_channels:
            return self
        # Offsets from each run's first channel keep the mean frequency exact in float32.
        first = frequency[..., starts]
        offsets = frequency - np.repeat(first, np.diff(starts, append=n_channels), axis=-1)
        moment, weights, weighted = (
            np.add.reduceat(each, starts, axis=1)
            for each in (
                self.weights * offsets.astype(self.weights.dtype),
                self.weights,
                self.weighted,
            )
        )
        return _ChunkRows(
            self.rows, first + moment / np.where(weights > 0, weights, 1), weights, weighted
        )

    def points(self, uvw_m: Floats) -> Points:
        per_metre = self.frequency_hz / SPEED_OF_LIGHT
        points = Points(
            u=(uvw_m[self.rows, :1] * per_metre).ravel(),
            v=(uvw_m[self.rows, 1:2] * per_metre).ravel(),
            w=(uvw_m[self.rows, 2:] * per_metre).ravel() if uvw_m.shape[1] > 2 else None,
            weighted=self.weighted.ravel(),
            weights=self.weights.ravel(),
            label=np.repeat(self.rows, self.weights.shape[1]),
        )
        return points if points.weights.all() else points[points.weights > 0]
