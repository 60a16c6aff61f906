"""The noise scale: how much noisier the data are than their weights claim.

Calibration errors are correlated in time, so they hardly show in single visibilities but do not
average away. The scale is therefore measured on residuals averaged in blocks of one baseline and
twenty minutes. A bounded sample of whole blocks stays in memory, which spares a second pass.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints, scramble
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.points import Points, joined, radians_per_wavelength
from brfp_radio.measure.visibilities import Chunk

BLOCK_SECONDS = 1200.0
# Without baselines and times, a block is a uv cell across which the field's edge turns this far.
BLOCK_TURN_RAD = 3.0
# Points of a block are merged within cells across which the field's edge turns this far.
MERGE_TURN_RAD = 0.5
MAX_SAMPLE_POINTS = 200_000
# However flexible the model, count at least this share of the residuals as free.
LEAST_FREE_SHARE = 0.25


class BlockSample:
    """A random share of whole blocks, the same in whatever order the data arrive.

    A point's label is its block's hash; a block is kept if `halvings` bits of that are zero.
    """

    def __init__(self, grid: Grid, points: Points | None = None) -> None:
        self._turn = radians_per_wavelength(grid)
        self._parts: list[Points] = [] if points is None else [points]
        self._is_compact = points is not None
        self.halvings = 0
        self.has_baselines = False

    def add(self, points: Points, chunk: Chunk) -> None:
        """Offer the points of `chunk`, labelled by their rows."""
        if chunk.baseline is None or chunk.time_s is None:
            side = np.where(points.v < 0, -1.0, 1.0)
            block = self._cell(points.u * side, points.v * side, BLOCK_TURN_RAD)
        else:
            block, self.has_baselines = block_of(chunk.baseline, chunk.time_s)[points.label], True
        self._append(replace(points, label=block))

    def absorb(self, other: "BlockSample") -> None:
        """Take in the sample of other data from the same pointing."""
        self.halvings = max(self.halvings, other.halvings)
        self.has_baselines |= other.has_baselines
        for part in other._parts:
            self._append(part)

    def mapped(self, change: Callable[[Points], Points]) -> "BlockSample":
        """A sample of the same points, with other values or weights."""
        parts = [change(self.points)] if self._parts else []
        other = copy(self)
        other._parts = parts
        return other

    @property
    def points(self) -> Points:
        if not self._is_compact:
            self._compact()
        return self._parts[0]

    def _append(self, points: Points) -> None:
        self._parts.append(self._thinned(points))
        self._is_compact = False
        if sum(map(len, self._parts)) > 3 * MAX_SAMPLE_POINTS:
            self._compact()

    def _thinned(self, points: Points) -> Points:
        return points[points.label & (2**self.halvings - 1) == 0] if self.halvings else points

    def _compact(self) -> None:
        points = self._thinned(joined(self._parts))
        cell = self._cell(points.u, points.v, MERGE_TURN_RAD)
        if points.w is not None:
            # A table's blocks hold many baselines, which differ in w. A corner turns by turn²/2π
            # for each wavelength of that.
            cell = scramble(cell, np.floor(points.w * self._turn**2 / (2 * pi) / MERGE_TURN_RAD))
        points = _merged(points, cell ^ points.label)
        while len(points) > MAX_SAMPLE_POINTS:
            self.halvings += 1
            points = self._thinned(points)
        self._parts, self._is_compact = [points], True

    def _cell(self, u: Floats, v: Floats, turn_rad: float) -> Ints:
        per_wavelength = self._turn / turn_rad
        return scramble(np.floor(u * per_wavelength), np.floor(v * per_wavelength))


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """χ² of a sample's residuals with the file's own weights, by point and by block.

    `amplitude` sums the model's amplitude over the blocks, and `amplitude_chi2` sums each block's
    χ² times it. `coherence` sums the share of the model's power that survives each block's mean.
    """

    point_chi2: float
    n_points: int
    block_chi2: float
    n_blocks: int
    amplitude: float
    amplitude_chi2: float
    coherence: float


def misfit(points: Points, model: Complexes | float) -> Misfit:
    """Compare a `BlockSample`'s points with a model's visibilities at them."""
    residuals = points.weighted - points.weights * model
    block = np.unique(points.label, return_inverse=True)[1]

    def by_block(values: Complexes) -> Floats:
        return np.hypot(np.bincount(block, values.real), np.bincount(block, values.imag))

    weights = np.bincount(block, points.weights)
    block_chi2 = by_block(residuals) ** 2 / weights
    amplitude = by_block(points.weighted - residuals) / weights
    power = np.bincount(block, points.weights * np.abs(model) ** 2) / weights
    coherence = np.divide(amplitude**2, power, out=np.ones(len(power)), where=power > 0)
    return Misfit(
        point_chi2=float(np.sum(np.abs(residuals) ** 2 / points.weights)),
        n_points=len(points),
        block_chi2=float(block_chi2.sum()),
        n_blocks=len(weights),
        amplitude=float(amplitude.sum()),
        amplitude_chi2=float(amplitude @ block_chi2),
        coherence=float(coherence.sum()),
    )


def noise_scale(misfits: Iterable[Misfit], fitted_parameters: float = 0.0) -> float:
    """The factor s on the noise, given how many parameters the model fitted to these samples.

    Blocks cannot truly be quieter than their points, so the larger of the two figures is taken.
    """
    each = list(misfits)
    chi2, count = sum(m.point_chi2 for m in each), sum(m.n_points for m in each)
    return sqrt(max(_reduced(chi2, count, fitted_parameters), _by_block(each, fitted_parameters)))


def excess_where_bright(misfits: Iterable[Misfit], fitted_parameters: float = 0.0) -> float:
    """How much noisier the blocks that hold the signal are than all of them; at least one.

    Gain errors grow with the visibility, so they are worst on the very baselines that shape the
    image, and one scale for all baselines understates them. Thermal noise gives one.
    """
    each = list(misfits)
    amplitude, chi2 = sum(m.amplitude for m in each), sum(m.block_chi2 for m in each)
    if not (amplitude and chi2):
        return 1.0
    where_bright = sum(m.amplitude_chi2 for m in each) / amplitude
    # A fit absorbs noise mostly where blocks are sparse, which is not where they are bright.
    return sqrt(max(where_bright / 2 / _by_block(each, fitted_parameters), 1.0))


def _by_block(misfits: list[Misfit], fitted_parameters: float) -> float:
    """A wide sky changes along a block, and spends most of its parameters within the blocks."""
    chi2, count = sum(m.block_chi2 for m in misfits), sum(m.n_blocks for m in misfits)
    coherence = sum(m.coherence for m in misfits) / max(count, 1)
    return _reduced(chi2, count, fitted_parameters, coherence)


def _reduced(chi2: float, n_complex: int, fitted_parameters: float, share: float = 1.0) -> float:
    spent = share * min(fitted_parameters, 2 * n_complex * (1 - LEAST_FREE_SHARE))
    return chi2 / max(2 * n_complex - spent, 1)


def block_of(baseline: Ints, time_s: Floats) -> Ints:
    """The label of each sample's block."""
    return scramble(baseline, time_s // BLOCK_SECONDS)


def _merged(points: Points, key: Ints) -> Points:
    """One point, at the weighted mean position, for each value of `key`."""
    if not len(points):
        return points
    order = np.argsort(key)
    ordered = key[order]
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[order].astype(np.result_type(values, np.float64)), starts)

    weights = total(points.weights)
    return Points(
        u=total(points.u * points.weights) / weights,
        v=total(points.v * points.weights) / weights,
        w=None if points.w is None else total(points.w * points.weights) / weights,
        weighted=total(points.weighted),
        weights=weights,
        label=points.label[order[starts]],
    )
