"""Every visibility, averaged along its own baseline until all fit in a fixed amount of memory.

Gains belong to antennas and times, which the gridded sums have forgotten. These averages keep
both. Each also keeps its spread in the uv plane, so that a model can be smeared as the data were.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import pi

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints, scramble, sums_by
from brfp_radio.bayes.curvature import FLAT, Curvature
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.noise import (
    BLOCK_SECONDS,
    MAX_SAMPLE_POINTS,
    MERGE_TURN_RAD,
)
from brfp_radio.measure.gridding.points import Points, arrays_of, radians_per_wavelength
from brfp_radio.measure.visibilities import Chunk

# Smearing that changes the visibilities by less than this share is not worth three transforms.
NEGLIGIBLE_SMEARING = 2e-4


@dataclass(frozen=True, kw_only=True)
class Averaging:
    """How long an average lasts at first, and how many an exposure may keep."""

    seconds: float
    capacity: int


# For gains that are constant, and for gains that drift.
STEADY = Averaging(seconds=BLOCK_SECONDS, capacity=MAX_SAMPLE_POINTS)
TIMED = Averaging(seconds=2.0, capacity=1_000_000)
# A wide field needs finer averages, and has memory to spare for them.
PIXELS_PER_AVERAGE = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Averages:
    """Weighted means over short stretches of single baselines; each array has a row for each.

    Attributes
    ----------
    baseline : ndarray
        As in a `Chunk`.
    spread : ndarray, shape (n, 3), or None
        The variances of u and of v, and their covariance. None if nothing was averaged.
    w : ndarray, or None
        As in `Points`.
    """

    baseline: Ints
    time_s: Floats
    u: Floats
    v: Floats
    weights: Floats
    weighted: Complexes
    spread: Floats | None = None
    w: Floats | None = None

    def __len__(self) -> int:
        return len(self.u)

    def merged(self, key: Ints) -> tuple["Averages", Ints]:
        """One average for each value of `key`, and for each, one of the rows that went into it."""
        group, member = groups_of(key)

        def total(values: Floats) -> Floats:
            return sums_by(group, values, len(member))

        weights = total(self.weights)
        time_s, u, v = (total(self.weights * x) / weights for x in (self.time_s, self.u, self.v))
        du, dv = self.u - u[group], self.v - v[group]
        moments = [du * du, dv * dv, du * dv]
        if self.spread is not None:
            moments = [each + own for each, own in zip(moments, self.spread.T, strict=True)]
        averages = Averages(
            baseline=self.baseline[member],
            time_s=time_s,
            u=u,
            v=v,
            w=None if self.w is None else total(self.weights * self.w) / weights,
            weights=weights,
            weighted=total(self.weighted.real) + 1j * total(self.weighted.imag),
            spread=np.array([total(self.weights * each) / weights for each in moments]).T,
        )
        return averages, member

    def smearing_at(self, radius_rad: float) -> float:
        """The share of its visibility that the averaging takes from a source so far out."""
        if self.spread is None:
            return 0.0
        variance = self.weights @ self.spread[:, :2].mean(axis=1) / self.weights.sum()
        return float(2 * (pi * radius_rad) ** 2 * variance)

    def smearing(self, sky: Floats, grid: Grid, curvature: Curvature = FLAT) -> Complexes | float:
        """What the averaging adds to a sky's visibilities, to second order."""
        if self.spread is None or self.smearing_at(radius_of(sky, grid)) < NEGLIGIBLE_SMEARING:
            return 0.0
        east, north = grid.east_rad, grid.north_rad[:, None]
        bend = sum(
            moment * curvature.predict(sky * factor, grid.cell_rad, self.u, self.v, self.w)
            for moment, factor in zip(
                self.spread.T, (east**2, north**2, 2 * east * north), strict=True
            )
        )
        return -2 * pi**2 * bend


class Averager:
    """Gathers `Averages`, the same in whatever order the data arrive.

    Whenever there are too many, the cells of the uv plane and the least span of time are doubled.
    """

    def __init__(self, grid: Grid, averaging: Averaging | None) -> None:
        self._cells_per_wavelength = radians_per_wavelength(grid) / MERGE_TURN_RAD
        self._is_wanted, self._doublings = averaging is not None, 0
        self._averaging = averaging or STEADY
        self._capacity = max(self._averaging.capacity, grid.ny * grid.nx // PIXELS_PER_AVERAGE)
        self._parts: list[Averages] = []
        self._is_compact = True

    def add(self, points: Points, chunk: Chunk) -> None:
        """Take in the points of `chunk`, labelled by their rows, if it names antennas and times."""
        if (
            self._is_wanted
            and chunk.baseline is not None
            and chunk.time_s is not None
            and len(points)
        ):
            part = Averages(
                baseline=chunk.baseline[points.label],
                time_s=chunk.time_s[points.label],
                u=points.u,
                v=points.v,
                w=points.w,
                weights=points.weights,
                weighted=points.weighted,
            )
            # A chunk merges quickest by itself, while it is in the cache.
            self._append(self._merged(part))

    def absorb(self, other: "Averager") -> None:
        """Take in the averages of other data from the same pointing."""
        self._doublings = max(self._doublings, other._doublings)
        for part in other._parts:
            self._append(part)

    def mapped(self, change: Callable[[Averages], Averages]) -> "Averager":
        """One that holds the same averages, with other values or weights."""
        averages, other = self.averages, copy(self)
        other._parts = [change(averages)] if averages else []
        return other

    @property
    def averages(self) -> Averages | None:
        if not self._is_compact:
            self._compact()
        return self._parts[0] if self._parts else None

    @property
    def seconds(self) -> float:
        """The span of time that an average may cover."""
        return max(self._averaging.seconds, 2.0 ** (self._doublings + 1))

    def _append(self, part: Averages) -> None:
        self._parts.append(part)
        self._is_compact = len(self._parts) == 1 and len(part) <= self._capacity
        if sum(map(len, self._parts)) > 2 * self._capacity:
            self._compact()

    def _compact(self) -> None:
        names = arrays_of(self._parts[0])
        whole = Averages(**{n: np.concatenate([getattr(p, n) for p in self._parts]) for n in names})
        self._parts.clear()
        while len(whole := self._merged(whole)) > self._capacity:
            self._doublings += 1
        self._parts, self._is_compact = [whole], True

    def _merged(self, part: Averages) -> Averages:
        scale = self._cells_per_wavelength / 2**self._doublings
        cell = scramble(np.floor(part.u * scale), np.floor(part.v * scale))
        return part.merged(cell ^ scramble(part.baseline, np.floor(part.time_s / self.seconds)))[0]


def groups_of(key: Ints) -> tuple[Ints, Ints]:
    """Each item's group, numbered from 0 by its key, and one member of each group."""
    order = np.argsort(key)
    ordered, is_first = key[order], np.ones(len(key), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
    group = np.empty(len(key), np.intp)
    group[order] = is_first.cumsum() - 1
    return group, order[is_first]


def radius_of(sky: Floats, grid: Grid) -> float:
    """The rms distance of a sky's power from the phase centre, in radians."""
    power = sky**2
    moment = power.sum(axis=0) @ grid.east_rad**2 + power.sum(axis=1) @ grid.north_rad**2
    return float(np.sqrt(moment / power.sum())) if moment else 0.0
