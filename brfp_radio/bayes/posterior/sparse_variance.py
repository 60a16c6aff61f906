"""Variance maps from a sparse inverse Cholesky factor: the sum of its columns' squared images.

A group's columns are sampled finely near its narrowest Gaussians, and ever more coarsely further
out, where only its wider neighbours reach. Smooth windows that add up to one join those parts.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.data.filters import KernelFilter
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, gaussian, sample_smoothed, smoothed
from brfp_radio.bayes.posterior.stamps import (
    Stamped,
    coarser,
    doubled,
    narrowest_sigma,
    stamps_of,
)
from brfp_radio.bayes.solvers.inverse_cholesky import GroupRoot, SparseInverseFactor
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.spreading import spread
from brfp_radio.runtime.threads import in_threads

# A window is one out to this share of its Gaussians' reach, and then falls over so many samples.
CORE, RAMP = 0.5, 7
# Responses are made for at most so many samples at once, to stay in cache.
SAMPLES_AT_ONCE = 1024
# The least width σ over which draws are compared, in resolutions, and its wider multiples.
NEIGHBOURHOOD, WIDER = 1.0, (6.0, 2.0)
# About what one group's share takes.
SECONDS = 0.01

Axes = tuple[Ints, Ints]
Part = tuple[int, tuple[slice, ...], Floats]


def sparse_variance_map(
    fit: Fit, factor: SparseInverseFactor, kernel: Floats, window: tuple[slice, ...]
) -> Floats:
    """The factor's own map, times the local ratio of the power in exact draws to that in its own.

    Each pair of draws shares its normals, so the ratio is one, without noise, wherever the factor
    is right.
    """
    squares = partial(_squared_images, fit, kernel, window)
    variance = _of_columns(fit, factor, kernel, window)
    for change, square in zip(factor.changes, squares(factor.modes), strict=True):
        variance += change * square
    variance = np.maximum(variance, 0)
    width = max(fit.likelihood.stationary.resolution, FWHM_PER_SIGMA * narrowest_sigma(kernel))
    # Pixels that are far fainter than any error bar's floor do not count.
    weights = 1 / (variance + 1e-9 * variance.max() + np.finfo(float).tiny)
    powers = [
        weights * sum(squares(draws[:, half::2])) for draws in fit.paired_draws for half in (0, 1)
    ]
    ratio = _smooth_ratio(np.array(powers), NEIGHBOURHOOD * width)
    return variance * ratio[: len(variance), : variance.shape[1]]


def _smooth_ratio(powers: Floats, width: float) -> Floats:
    """The last two maps over the first two, with as much detail as those halves agree on.

    The detail at each of some widths is kept in the share of it that is not noise.
    """
    step = max(int(width / 2), 1)
    nodes = [np.arange(0, side + step - 1, step) for side in powers.shape[1:]]
    powers = np.array([sample_smoothed(each, gaussian(width), *nodes) for each in powers])
    seen, own_width = powers[0] + powers[1], width / step
    wider = [np.array([smoothed(each, times * own_width) for each in powers]) for times in WIDER]
    logarithms = []
    for each in (powers.mean(axis=(1, 2), keepdims=True), *wider, powers):
        own, exact = each.reshape(2, 2, *each.shape[1:]) + 1e-6
        logarithms.append(np.log([*(exact / own), exact.sum(axis=0) / own.sum(axis=0)]))
    total = logarithms[0][2]
    for coarse, fine in pairwise(logarithms):
        first, second, both = fine - coarse
        shared, whole = np.sum(seen * first * second), np.sum(seen * (first + second) ** 2) / 4
        total = total + both * (np.clip(shared / whole, 0, 1) if whole else 0)
    down, across = (
        np.maximum(1 - np.abs(np.arange(at[-1] + 1)[:, None] - at) / step, 0) for at in nodes
    )
    return np.exp(down @ total @ across.T)


def _squared_images(
    fit: Fit, kernel: Floats, window: tuple[slice, ...], columns: Floats
) -> Iterator[Floats]:
    """Of each column of whitened coefficients, under the kernel."""
    prior = fit.prior
    smooth = KernelFilter(kernel, prior.basis.shape, np.float32) if len(kernel) > 1 else None

    def squared(column: Floats) -> Floats:
        image = prior.basis.synthesise((prior.std * column).astype(np.float32))
        return np.square((smooth(image) if smooth else image * kernel)[window], dtype=float)

    return in_threads(squared, columns.T)


def _of_columns(
    fit: Fit, factor: SparseInverseFactor, kernel: Floats, window: tuple[slice, ...]
) -> Floats:
    terms = stamps_of(fit.prior.basis, kernel)
    rows, columns = (np.arange(part.start, part.stop) for part in window)
    grids, stride = {1: (rows, columns)}, 1
    while stride < max(each.stride for each in terms):
        rows, columns, stride = coarser(rows, stride), coarser(columns, stride), 2 * stride
        grids[stride] = rows, columns
    sums = {stride: np.zeros([len(at) for at in axes]) for stride, axes in grids.items()}
    painter, groups = _Painter(fit, terms, grids), factor.columns
    for parts in spread(painter.parts, groups, SECONDS * len(groups)):
        for stride, box, part in parts:
            sums[stride][box] += part
    variance = sums.pop(max(sums))
    for finer in reversed(sums.values()):
        variance = finer + doubled(np.sqrt(variance.clip(0)), *finer.shape) ** 2
    return variance


class _Painter:
    """Each group's share of the variance, on grids of samples with these strides."""

    def __init__(self, fit: Fit, terms: list[Stamped], grids: dict[int, Axes]) -> None:
        self._terms, self._grids, self._prior = terms, grids, fit.prior
        sizes = fit.prior.basis.sizes
        self._term = np.repeat(np.arange(len(terms)), sizes)
        self._strides = np.array([each.stride for each in terms])
        self._reaches = np.array([each.reach for each in terms])
        self._padded = [np.ascontiguousarray(each.stamp, np.float32) for each in terms]

    def parts(self, group: GroupRoot) -> list[Part]:
        """For each stride that the group needs: a box of that grid, and what to add there."""
        order = np.argsort(group.indices)
        indices = group.indices[order]
        values = group.values[order] * self._prior.std[indices, None].astype(np.float32)
        term, centres = self._term[indices], self._prior.basis.centres[indices]
        strides, reaches = self._strides[term], self._reaches[term, None]
        parts: list[Part] = []
        inner = None
        for stride in np.unique(strides).tolist():
            near, is_last = strides <= stride, stride == strides.max()
            core = (1.0 if is_last else CORE) * reaches[near]
            outer = _Plateau(
                (centres[near] - core).min(axis=0),
                (centres[near] + core).max(axis=0),
                1 if is_last else RAMP * stride,
            )
            box = outer.box(self._grids[stride])
            rows, columns = (at[part] for at, part in zip(self._grids[stride], box, strict=True))
            if len(rows) and len(columns):
                weights = outer.at(rows, columns) - (inner.at(rows, columns) if inner else 0)
                # Inside the last window there is no weight left.
                out = ~inner.holds(centres, reaches) if inner else slice(None)
                power = self._power(term[out], centres[out], values[out], rows, columns, stride)
                parts.append((stride, box, weights * power))
            inner = outer
        return parts

    def _power(
        self, term: Ints, centres: Ints, values: Floats, rows: Ints, columns: Ints, stride: int
    ) -> Floats:
        """Σ (the image of a column)², at these samples."""
        power, reaches = np.zeros((len(rows), len(columns))), self._reaches[term]
        in_columns = (centres[:, 1] + reaches > columns[0]) & (
            centres[:, 1] - reaches < columns[-1]
        )
        step = max(SAMPLES_AT_ONCE // len(columns), 1)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            in_rows = (centres[:, 0] + reaches > some[0]) & (centres[:, 0] - reaches < some[-1])
            seen = np.flatnonzero(in_rows & in_columns)
            responses = np.empty((len(seen), len(some), len(columns)), np.float32)
            edges = np.searchsorted(term[seen], np.arange(len(self._terms) + 1))
            for number in np.flatnonzero(np.diff(edges)).tolist():
                own = slice(edges[number], edges[number + 1])
                corners = np.array([some[0], columns[0]]) - centres[seen[own]]
                responses[own] = self._patches(number, corners, responses.shape[1:], stride)
            images = values[seen].T @ responses.reshape(len(seen), len(some) * len(columns))
            power[start : start + step] = np.einsum("cp,cp->p", images, images).reshape(
                len(some), -1
            )
        return power

    def _patches(self, number: int, corners: Ints, shape: tuple[int, ...], stride: int) -> Floats:
        """A term's stamp at samples that start at each of these offsets from its centre."""
        spans = [(side - 1) * stride + 1 for side in shape]
        stamp = self._padded[number]
        if (lacking := max(-corners.min(), (corners + spans).max()) - len(stamp) // 2) > 0:
            stamp = self._padded[number] = np.pad(stamp, lacking + 16 + len(stamp) // 8)
        down, across = (corners + len(stamp) // 2).T
        # This is `sliding_window_view`, whose checks would take as long as the copying.
        windows = [side - span + 1 for side, span in zip(stamp.shape, spans, strict=True)]
        strides = *stamp.strides, *(stride * each for each in stamp.strides)
        return np.ndarray((*windows, *shape), stamp.dtype, stamp, strides=strides)[down, across]


class _Plateau:
    """One between two corners, falling smoothly to zero over `ramp` pixels beyond them."""

    def __init__(self, least: Floats, most: Floats, ramp: int) -> None:
        self._edges, self._ramp = list(zip(least, most, strict=True)), ramp

    def holds(self, centres: Ints, reaches: Ints) -> Bools:
        """Which Gaussians lie wholly where it is one."""
        least, most = np.transpose(self._edges)
        return ((centres - reaches >= least) & (centres + reaches <= most)).all(axis=1)

    def box(self, axes: Axes) -> tuple[slice, ...]:
        return tuple(
            slice(at.searchsorted(least - self._ramp, "right"), at.searchsorted(most + self._ramp))
            for at, (least, most) in zip(axes, self._edges, strict=True)
        )

    def at(self, rows: Ints, columns: Ints) -> Floats:
        down, across = (
            np.cos(np.pi / 2 * (np.maximum(least - at, at - most) / self._ramp).clip(0, 1)) ** 2
            for at, (least, most) in zip((rows, columns), self._edges, strict=True)
        )
        return np.outer(down, across)
