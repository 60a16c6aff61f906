"""Bases of separable Gaussians, applied by the vec identity.

An image is Σ_j (B_j,y ⊗ B_j,x) c_j. Each term j holds Gaussians of one width and unit flux at
chosen pixels, so applying it is two small matrix products, B_y C B_xᵀ.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, gcd, log, sqrt
from typing import TypeVar

import numpy as np
from scipy import ndimage, sparse

from brfp_radio.arrays import Bools, Floats, Ints, sums_by

Shape = tuple[int, int]
Image = TypeVar("Image", Floats, Bools)

FWHM_PER_SIGMA = sqrt(8 * log(2))
# Gaussians end this many standard deviations out, where they have fallen to 3e-4 of their peak.
# The cut is part of the basis, so every product below is exact for it.
REACH = 4.0
# The width σ of a lattice's Gaussians per step, at which they add up to a flat sky.
SIGMA_PER_STEP = 0.9
# A block of a band matrix holds the profiles centred within this many pixels, or within one reach.
BLOCK_PIXELS = 64


def reach_of(sigma: float) -> int:
    """How many pixels a Gaussian extends to each side."""
    return ceil(REACH * sigma)


def gaussian(sigma: float) -> Floats:
    """A 1D Gaussian of unit sum; of zero width, a single pixel."""
    offsets = np.arange(-reach_of(sigma), reach_of(sigma) + 1)
    profile = np.exp(-0.5 * (offsets / sigma) ** 2) if sigma else np.ones(1)
    return profile / profile.sum()


def precision_of(array: np.ndarray) -> type[np.floating]:
    """Single precision is kept through every product; anything else becomes double."""
    return np.float32 if array.dtype == np.float32 else np.float64


class BandMatrix:
    """The matrix whose rows are one profile, centred on each of some ascending positions.

    It acts on `span`, the part of an axis of the given length that the profiles touch. It is
    kept as dense blocks along its diagonal, for BLAS.
    """

    def __init__(self, profile: Floats, positions: Ints, length: int) -> None:
        reach, padded = len(profile) // 2, np.concatenate([[0], profile, [0]])
        first = max(int(positions[0]) - reach, 0)
        self.span = slice(first, max(min(int(positions[-1]) + reach + 1, length), first))
        self._shape = (len(positions), self.span.stop - first)
        self._blocks: list[tuple[slice, slice, Floats]] = []
        centres = positions - first
        start = 0
        while start < len(centres):
            stop = int(centres.searchsorted(centres[start] + max(BLOCK_PIXELS, reach)))
            left = max(int(centres[start]) - reach, 0)
            right = max(min(int(centres[stop - 1]) + reach + 1, self._shape[1]), left)
            taps = np.arange(left + reach + 1, right + reach + 1) - centres[start:stop, None]
            block = padded.take(taps, mode="clip")
            self._blocks.append((slice(start, stop), slice(left, right), block))
            start = stop

    def gather(self, array: Floats, axis: int) -> Floats:
        """The matrix, applied along one axis of a 2D array."""
        count = self._shape[0]
        shape = (len(array), count) if axis else (count, array.shape[1])
        result = np.empty(shape, precision_of(array))
        source, target = (array.T, result.T) if axis else (array, result)
        for rows, columns, block in self._blocks:
            np.matmul(block.astype(result.dtype, copy=False), source[columns], out=target[rows])
        return result

    def scatter(self, array: Floats, onto: Floats, axis: int) -> None:
        """Add the transpose of the matrix, applied along one axis of `array`, to `onto`."""
        for rows, columns, block in self._blocks:
            if axis:
                onto[:, columns] += array[:, rows] @ block.astype(onto.dtype, copy=False)
            else:
                onto[columns] += block.T.astype(onto.dtype, copy=False) @ array[rows]


class Sampler:
    """Smooths images of one shape by profile ⊗ profile, at ascending rows and columns."""

    def __init__(self, shape: tuple[int, ...], profile: Floats, rows: Ints, columns: Ints) -> None:
        self._down = BandMatrix(profile, rows, shape[0])
        self._across = BandMatrix(profile, columns, shape[1])

    def __call__(self, image: Floats) -> Floats:
        down, across = self._down, self._across
        return across.gather(down.gather(image[down.span, across.span], 0), 1)

    def spread(self, samples: Floats, onto: Floats) -> None:
        """Add the transpose, applied to `samples`, to an image."""
        down, across = self._down, self._across
        widened = np.zeros((len(samples), across.span.stop - across.span.start), onto.dtype)
        across.scatter(samples, widened, 1)
        down.scatter(widened, onto[down.span, across.span], 0)


def sample_smoothed(image: Floats, profile: Floats, rows: Ints, columns: Ints) -> Floats:
    """A `Sampler` for one image."""
    return Sampler(image.shape, profile, rows, columns)(image)


def smoothed(image: Floats, sigma: float) -> Floats:
    """The image convolved with a Gaussian, taking it as zero beyond its edges."""
    result = np.zeros(image.shape)
    if box := support_of(image, reach_of(sigma)):
        inside = image[box]
        result[box] = sample_smoothed(inside, gaussian(sigma), *map(np.arange, inside.shape))
    return result


def support_of(image: Floats | Bools, margin: int = 0) -> tuple[slice, slice] | None:
    """The box around the pixels that are not zero, with a margin; None if there are none."""
    filled = image != 0
    rows, columns = (np.flatnonzero(filled.any(axis=axis)).tolist() for axis in (1, 0))
    if not rows:
        return None
    down, across = (slice(max(at[0] - margin, 0), at[-1] + 1 + margin) for at in (rows, columns))
    return down, across


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """One or more Gaussians of one width, in pixels, centred on the given rows and columns."""

    sigma: float
    rows: Ints
    columns: Ints

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def profile(self) -> Floats:
        return gaussian(self.sigma)

    @cached_property
    def axes(self) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """For rows, then columns: the distinct positions, and each Gaussian's index in them."""
        rows, columns = (np.unique(at, return_inverse=True) for at in (self.rows, self.columns))
        return (rows[0], rows[1]), (columns[0], columns[1])

    @cached_property
    def step(self) -> int:
        """The period of the positions: one for compact sources, zero for a lone Gaussian."""
        return int(np.gcd.reduce(np.concatenate([np.diff(distinct) for distinct, _ in self.axes])))

    def step_with(self, other: "Term") -> int:
        """What every offset between these Gaussians and the other's is a multiple of."""
        apart = int(self.rows[0] - other.rows[0]), int(self.columns[0] - other.columns[0])
        return gcd(self.step, other.step, *apart) or 1

    def within(self, top: int, bottom: int, left: int, right: int, margin: int) -> Ints:
        """The Gaussians centred in a box, its edges included, or no more than `margin` outside."""
        in_rows = (self.rows >= top - margin) & (self.rows <= bottom + margin)
        in_columns = (self.columns >= left - margin) & (self.columns <= right + margin)
        return np.flatnonzero(in_rows & in_columns)

    def analyse(self, image: Floats) -> Floats:
        """Each Gaussian's inner product with the image."""
        return self._sampler(image.shape)(image).take(self.nodes)

    def values_at(self, pixels: Ints, blur: float) -> sparse.csr_array:
        """Each Gaussian, smoothed by one of width `blur`, at pixels (m, 2): shape (n, m)."""
        profile = np.convolve(self.profile, gaussian(blur))
        reach, (rows, _), (columns, _) = len(profile) // 2, *self.axes
        down, across = (
            sparse.csr_array(np.pad(profile, 1).take(at[:, None] - wanted + reach + 1, mode="clip"))
            for at, wanted in zip((rows, columns), pixels.T, strict=True)
        )
        return down[self.axes[0][1]].multiply(across[self.axes[1][1]])

    def add_to(self, image: Floats, fluxes: Floats) -> None:
        """Paint the Gaussians, with these fluxes, onto the image."""
        self._sampler(image.shape).spread(self.table(fluxes).astype(image.dtype, copy=False), image)

    def table(self, fluxes: Floats) -> Floats:
        """The fluxes by distinct row and column."""
        shape = [len(distinct) for distinct, _ in self.axes]
        return sums_by(self.nodes, fluxes, shape[0] * shape[1]).reshape(shape)

    @cached_property
    def nodes(self) -> Ints:
        """Each Gaussian's flat index in the table of distinct rows and columns."""
        (_, row_of), (columns, column_of) = self.axes
        return row_of * len(columns) + column_of

    def _sampler(self, shape: tuple[int, ...]) -> Sampler:
        return Sampler(shape, self.profile, self.axes[0][0], self.axes[1][0])


@dataclass(frozen=True, kw_only=True, eq=False)
class Basis:
    """The matrix Φ: the Gaussians of several terms, in order, on a canvas that holds them whole."""

    shape: Shape
    terms: tuple[Term, ...]

    def __len__(self) -> int:
        return sum(self.sizes)

    @cached_property
    def sizes(self) -> list[int]:
        return [len(term) for term in self.terms]

    @cached_property
    def centres(self) -> Ints:
        """Each Gaussian's row and column: shape (n, 2)."""
        places = (np.column_stack([term.rows, term.columns]) for term in self.terms)
        return np.vstack([np.zeros((0, 2), int), *places])

    @property
    def widths(self) -> Floats:
        """Each Gaussian's σ along each axis: shape (n, 2)."""
        sigmas = np.repeat([term.sigma for term in self.terms], self.sizes)
        return np.broadcast_to(sigmas[:, None], self.centres.shape)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each term lies in a vector of coefficients."""
        ends = np.cumsum(self.sizes, dtype=int)
        return tuple(slice(e - len(term), e) for term, e in zip(self.terms, ends, strict=True))

    def subset(self, indices: Ints) -> "Basis":
        """The basis of only these ascending Gaussians."""
        terms = []
        for term, part in zip(self.terms, self.slices, strict=True):
            if len(own := indices[(indices >= part.start) & (indices < part.stop)] - part.start):
                terms.append(replace(term, rows=term.rows[own], columns=term.columns[own]))
        return replace(self, terms=tuple(terms))

    def synthesise(self, coefficients: Floats) -> Floats:
        """Φ c."""
        image = np.zeros(self.shape, precision_of(coefficients))
        if self.terms:
            tables = (
                t.table(coefficients[p]) for t, p in zip(self.terms, self.slices, strict=True)
            )
            self._samplers.spread(tables, image)
        return image

    def analyse(self, image: Floats) -> Floats:
        """Φᵀ x."""
        tables = zip(self.terms, self._samplers(image) if self.terms else (), strict=True)
        return np.concatenate([np.zeros(0), *(table.take(term.nodes) for term, table in tables)])

    @cached_property
    def _samplers(self) -> "_Samplers":
        return _Samplers(self.shape, self.terms)

    def values_at(self, pixels: Ints, blur: float) -> sparse.csr_array:
        """Φᵀ, applied to a Gaussian of width `blur` at each of the pixels (m, 2): shape (n, m)."""
        return sparse.vstack([term.values_at(pixels, blur) for term in self.terms], format="csr")


class _Samplers:
    """The `Sampler`s of several terms, which share one pass over the image's rows."""

    def __init__(self, shape: Shape, terms: tuple[Term, ...]) -> None:
        self._across = [BandMatrix(term.profile, term.axes[1][0], shape[1]) for term in terms]
        left = min(each.span.start for each in self._across)
        self._columns = slice(left, max(each.span.stop for each in self._across))
        # The terms' distinct rows, one after the other: each has a line of the image's width.
        counts = [len(term.axes[0][0]) for term in terms]
        self._parts = [
            np.s_[end - count : end, across.span.start - left : across.span.stop - left]
            for end, count, across in zip(np.cumsum(counts), counts, self._across, strict=True)
        ]
        centres = np.concatenate([term.axes[0][0] for term in terms])
        reaches = np.repeat([len(term.profile) // 2 for term in terms], counts)
        profiles = np.concatenate([each for term in terms for each in (term.profile, [0])])
        middles = np.repeat(np.cumsum([len(t.profile) + 1 for t in terms]), counts) - reaches - 2
        self._shape = len(centres), self._columns.stop - left
        self._strips: list[tuple[slice, Ints, Floats]] = []
        for start in range(0, shape[0], BLOCK_PIXELS):
            stop = min(start + BLOCK_PIXELS, shape[0])
            lines = np.flatnonzero((centres + reaches >= start) & (centres - reaches < stop))
            beyond = reaches[lines, None] + 1
            offsets = np.minimum(np.abs(np.arange(start, stop) - centres[lines, None]), beyond)
            if len(lines):
                block = profiles.take(middles[lines, None] + offsets)
                self._strips.append((slice(start, stop), lines, block))

    def __call__(self, image: Floats) -> list[Floats]:
        """Each term's table."""
        stack = np.zeros(self._shape, precision_of(image))
        for rows, lines, block in self._strips:
            stack[lines] += block.astype(stack.dtype, copy=False) @ image[rows, self._columns]
        return [a.gather(stack[part], 1) for a, part in zip(self._across, self._parts, strict=True)]

    def spread(self, tables: Iterable[Floats], blank: Floats) -> None:
        """Write the transpose, applied to each term's table, into a blank image."""
        stack = np.zeros(self._shape, blank.dtype)
        for across, part, table in zip(self._across, self._parts, tables, strict=True):
            across.scatter(table.astype(stack.dtype, copy=False), stack[part], 1)
        for rows, lines, block in self._strips:
            weights = block.T.astype(stack.dtype, copy=False)
            np.matmul(weights, stack.take(lines, axis=0), out=blank[rows, self._columns])


def local_maxima(image: Floats, size: int, floor: float) -> Ints:
    """The pixels (m, 2) above `floor` that top a square of `size` around them, highest first."""
    box = support_of(image > floor)
    if box is None:
        return np.zeros((0, 2), dtype=int)
    part, corner = image[box], np.array([each.start for each in box])
    peaks = np.argwhere((part > floor) & (part == ndimage.maximum_filter(part, max(3, size | 1))))
    return peaks[np.argsort(-part[tuple(peaks.T)], kind="stable")] + corner


def lattice_positions(length: int, field: int, step: int, sigma: float) -> Ints:
    """Evenly spaced centres along an axis, through its middle, that cover the central `field`.

    Only those whose Gaussians fit whole: cut ones would put sharp edges into the model.
    """
    half = min(field // 2 + step, (length - 1) // 2 - reach_of(sigma))
    return length // 2 + step * np.arange(-(half // step), half // step + 1)


def centre_of(shape: tuple[int, ...], inner: tuple[int, ...]) -> tuple[slice, ...]:
    """The slices that cut `inner` out of `shape`, keeping the centre index n // 2 in place."""
    return tuple(
        slice(outer // 2 - side // 2, outer // 2 - side // 2 + side)
        for outer, side in zip(shape, inner, strict=True)
    )


def resized(image: Floats, shape: tuple[int, ...]) -> Floats:
    """The image cut or padded about its centre; itself if it has this shape."""
    if image.shape == shape:
        return image
    return on_canvas(image[centre_of(image.shape, tuple(np.minimum(shape, image.shape)))], shape)


def on_canvas(image: Image, shape: tuple[int, ...]) -> Image:
    """The image in the middle of a margin of zeros."""
    canvas = np.zeros_like(image, shape=shape)
    canvas[centre_of(shape, image.shape)] = image
    return canvas
