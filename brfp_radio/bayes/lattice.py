"""Bases of separable Gaussians, applied by the vec identity.

An image is Σ_j (B_j,y ⊗ B_j,x) c_j. Each term j holds Gaussians of one width and unit flux at
chosen pixels, so applying it is two small matrix products, B_y C B_xᵀ.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt

import numpy as np
from scipy import ndimage, sparse

from brfp_radio.arrays import Floats, Ints

Shape = tuple[int, int]

FWHM_PER_SIGMA = sqrt(8 * log(2))
# Gaussians end this many standard deviations out, where they have fallen to 3e-4 of their peak.
# The cut is part of the basis, so every product below is exact for it.
REACH = 4.0
# A band matrix is kept dense, for BLAS, while at least this share of it is filled.
DENSE_SHARE = 0.04


def reach_of(sigma: float) -> int:
    """How many pixels a Gaussian extends to each side."""
    return ceil(REACH * sigma)


def gaussian(sigma: float) -> Floats:
    """A 1D Gaussian of unit sum; of zero width, a single pixel."""
    offsets = np.arange(-reach_of(sigma), reach_of(sigma) + 1)
    profile = np.exp(-0.5 * (offsets / sigma) ** 2) if sigma else np.ones(1)
    return profile / profile.sum()


class Band:
    """The matrix whose rows are one profile, centred on each of some ascending positions.

    It acts on `span`, the part of an axis of the given length that the profiles touch.
    """

    def __init__(self, profile: Floats, positions: Ints, length: int) -> None:
        reach = len(profile) // 2
        first, last = max(positions[0] - reach, 0), min(positions[-1] + reach + 1, length)
        self.span = slice(int(first), int(last))
        columns = positions[:, None] + np.arange(-reach - first, reach - first + 1)
        inside = (columns >= 0) & (columns < last - first)
        rows, taps = np.nonzero(inside)
        shape = (len(positions), last - first)
        if len(profile) >= DENSE_SHARE * shape[1]:
            self.matrix = np.zeros(shape)
            self.matrix[rows, columns[inside]] = profile[taps]
        else:
            self.matrix = sparse.csr_array((profile[taps], (rows, columns[inside])), shape=shape)


def sample_smoothed(image: Floats, profile: Floats, rows: Ints, columns: Ints) -> Floats:
    """The image smoothed by profile ⊗ profile, at every pair of ascending rows and columns."""
    down, across = Band(profile, rows, image.shape[0]), Band(profile, columns, image.shape[1])
    return down.matrix @ image[down.span, across.span] @ across.matrix.T


def smoothed(image: Floats, sigma: float) -> Floats:
    """The image convolved with a Gaussian, taking it as zero beyond its edges."""
    return sample_smoothed(image, gaussian(sigma), *(np.arange(side) for side in image.shape))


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

    def within(self, top: int, bottom: int, left: int, right: int, margin: int) -> Ints:
        """The Gaussians centred in a box, its edges included, or no more than `margin` outside."""
        in_rows = (self.rows >= top - margin) & (self.rows <= bottom + margin)
        in_columns = (self.columns >= left - margin) & (self.columns <= right + margin)
        return np.flatnonzero(in_rows & in_columns)

    def analyse(self, image: Floats) -> Floats:
        """Each Gaussian's inner product with the image."""
        (rows, row_of), (columns, column_of) = self.axes
        return sample_smoothed(image, self.profile, rows, columns)[row_of, column_of]

    def values_at(self, pixels: Ints, blur: float) -> Floats:
        """Each Gaussian, smoothed by one of width `blur`, at pixels (m, 2): shape (n, m)."""
        profile = np.pad(np.convolve(self.profile, gaussian(blur)), 1)
        down, across = (
            profile.take(distinct[:, None] - at + len(profile) // 2, mode="clip")[index]
            for (distinct, index), at in zip(self.axes, pixels.T, strict=True)
        )
        return down * across

    def add_to(self, image: Floats, fluxes: Floats) -> None:
        """Paint the Gaussians, with these fluxes, onto the image."""
        (rows, row_of), (columns, column_of) = self.axes
        table = np.zeros((len(rows), len(columns)))
        np.add.at(table, (row_of, column_of), fluxes)
        down = Band(self.profile, rows, image.shape[0])
        across = Band(self.profile, columns, image.shape[1])
        image[down.span, across.span] += down.matrix.T @ (table @ across.matrix)


@dataclass(frozen=True, kw_only=True, eq=False)
class Basis:
    """The matrix Φ: the Gaussians of several terms, in order, on a canvas that holds them whole."""

    shape: Shape
    terms: tuple[Term, ...]

    def __len__(self) -> int:
        return sum(map(len, self.terms))

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each term lies in a vector of coefficients."""
        ends = np.cumsum([len(term) for term in self.terms], dtype=int)
        return tuple(slice(e - len(term), e) for term, e in zip(self.terms, ends, strict=True))

    def synthesise(self, coefficients: Floats) -> Floats:
        """Φ c."""
        image = np.zeros(self.shape)
        for term, part in zip(self.terms, self.slices, strict=True):
            term.add_to(image, coefficients[part])
        return image

    def analyse(self, image: Floats) -> Floats:
        """Φᵀ x."""
        return np.concatenate([np.zeros(0), *(term.analyse(image) for term in self.terms)])


def local_maxima(image: Floats, size: int, floor: float) -> Ints:
    """The pixels (m, 2) above `floor` that top a square of `size` around them, highest first."""
    above = image > floor
    rows, columns = np.flatnonzero(above.any(axis=1)), np.flatnonzero(above.any(axis=0))
    if not len(rows):
        return np.zeros((0, 2), dtype=int)
    part = image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    peaks = np.argwhere((part > floor) & (part == ndimage.maximum_filter(part, max(3, size | 1))))
    return peaks[np.argsort(-part[tuple(peaks.T)], kind="stable")] + np.array([rows[0], columns[0]])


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
