"""Sparse square roots of a squared-exponential kernel: Σ ≈ Φ Φᵀ, with Φ = Φy ⊗ Φx for each term.

Pixels take a lattice of Gaussians, and uv cells one of Fourier modes. Either way each observed
value involves few coefficients, so the coefficients' posterior precision is sparse.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, pi, sqrt

import numpy as np
from scipy import linalg, sparse

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.pairs.images.grid import Factors, PixelGrid
from brfp_radio.pairs.kernels import Kernel

# A lattice may miss this fraction of the noise's power. On Gaussians, standard deviations then err
# by up to about 1% at the worst pixel.
MISSED_POWER = 0.03
# However noisy the data are, a lattice is made as for this ratio of the prior's power to the
# noise's, which keeps the kernel's own shape to about a part in a thousand.
LEAST_SIGNAL = 3e3
# Below this ratio the Gaussians would pass that 1%, so they allow for so many times the ratio.
STRONG_SIGNAL, WEAK_MARGIN = 1e5, 3
# In an image that is under so many lengths thick, more of what the data see lies at the lattice's
# Nyquist frequency. Its Gaussians allow for so many times the ratio again, which costs little.
THIN_LENGTHS, THIN_MARGIN = 5, 10
# Where the Fourier modes hold less than this fraction of the kernel's variance, edges add the rest.
LEAST_IN_MODES = 0.8
# Parts of a nested dissection that have so few nodes are dense anyway.
LEAF_NODES = 128
# Beyond so many of its lengths the kernel is zero to rounding.
KERNEL_REACH = 9.0


@dataclass(frozen=True)
class GaussianTerm:
    """One term of a kernel: variance × exp(−d² / 2 length²)."""

    variance: float
    length: float

    def correlation(self, lags: Ints) -> Floats:
        distance = np.abs(lags) / self.length
        return np.exp(-0.5 * np.minimum(distance, KERNEL_REACH) ** 2) * (distance < KERNEL_REACH)

    def matrix(self, side: int) -> Floats:
        """Return the correlation between the pixels along an axis."""
        return linalg.toeplitz(self.correlation(np.arange(side)))

    def signal(self, weights: Floats) -> float:
        """Return the term's peak power over the noise's, for an image of inverse variances."""
        by_row, by_column = (self.matrix(side) for side in weights.shape)
        return self.variance * float((by_row @ weights @ by_column).max())


def gaussian_terms(kernel: Kernel) -> list[GaussianTerm]:
    """Return the kernel as a sum of squared exponentials, or nothing if it is not one."""
    terms = [(float(term(0)), term._gaussian_length()) for term, _ in kernel._terms()]
    found = [GaussianTerm(variance, length) for variance, length in terms if length]
    return found if len(found) == len(terms) else []


@dataclass(frozen=True, kw_only=True, eq=False)
class Lattice:
    """A square root Φ, whose coefficients are numbered in the order of their elimination.

    Attributes
    ----------
    axes : list of pairs of ndarray, shape (pixels, nodes)
        Φy and Φx for each term.
    order : ndarray of int
        For each coefficient, its place among the nodes, taken term by term and row by row.
    factor_entries : float
        About how many entries the Cholesky factor of the precision will have.
    """

    axes: list[Factors]
    order: Ints
    factor_entries: float

    @cached_property
    def numbers(self) -> list[Ints]:
        """Each term's coefficients' numbers, as an array (nodes down, nodes across)."""
        shapes = [(down.shape[1], across.shape[1]) for down, across in self.axes]
        ends = np.cumsum(np.prod(shapes, axis=1))
        parts = np.split(np.argsort(self.order).astype(np.int32), ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def synthesise(self, coefficients: Floats) -> Floats:
        """Return the image Φ c for each row of coefficients."""
        terms = zip(self.axes, self.numbers, strict=True)
        return np.sum([down @ coefficients[:, at] @ across.T for (down, across), at in terms], 0)

    def analyse(self, images: Floats) -> Floats:
        """Return the row of coefficients Φᵀ x for each image."""
        parts = [(down.T @ images @ across).reshape(len(images), -1) for down, across in self.axes]
        return np.hstack(parts)[:, self.order]

    def at_pixels(self, pixels: Ints) -> sparse.csr_array:
        """Return the rows of Φ at these flat pixels."""
        return self._rows(self.axes, pixels)

    def at_cells(self, cells: Ints, plane: PixelGrid) -> sparse.csr_array:
        """Return the complex rows of the transform of Φ at these flat uv cells."""

        def transform(waves: Complexes, columns: Floats) -> Complexes:
            spectra = waves @ columns
            return spectra * (np.abs(spectra) > 1e-10 * np.abs(spectra).max(axis=0))

        return self._rows([tuple(map(transform, plane.waves, pair)) for pair in self.axes], cells)

    def _rows(self, axes: Sequence[Sequence[np.ndarray]], flat: Ints) -> sparse.csr_array:
        products = [sparse.kron(*map(sparse.csr_array, pair), format="csr")[flat] for pair in axes]
        return sparse.hstack(products, format="csr")[:, self.order]


def gaussian_lattice(terms: list[GaussianTerm], weights: Floats) -> Lattice:
    """Return coefficients that each reach a few pixels, whose inverse variances are `weights`."""
    axes, boxes, neighbours = [], [], 0
    for term in terms:
        signal = term.signal(weights)
        signal = max(signal, min(WEAK_MARGIN * signal, STRONG_SIGNAL), LEAST_SIGNAL)
        if min(weights.shape) < THIN_LENGTHS * term.length:
            signal *= THIN_MARGIN
        down, across = (_gaussians(term, side, signal) for side in weights.shape)
        axes.append((sqrt(term.variance) * down, across))
        rows, columns = _extents(down), _extents(across)
        boxes.append([np.repeat(rows, len(columns), axis=0), np.tile(columns, (len(rows), 1))])
        neighbours += np.prod([2 * np.count_nonzero(each, axis=1).max() for each in axes[-1]])
    whole = np.concatenate(boxes, axis=1)
    size, neighbours = whole.shape[1], min(neighbours, whole.shape[1])
    return Lattice(
        axes=axes,
        order=np.concatenate(list(_dissected(np.arange(size), whole))),
        factor_entries=float(size * neighbours * max(np.log2(size / neighbours), 1) / 2),
    )


def _gaussians(term: GaussianTerm, side: int, signal: float) -> Floats:
    """Return columns whose product with their transpose is the term's correlation along an axis.

    Two Gaussians of σ = length / √2 convolve to the kernel, and a sum over a lattice of them is as
    good as the integral up to the lattice's Nyquist frequency. So the step puts that where the
    kernel's power is negligible, given the `signal`, and the Gaussians end where theirs is.
    """
    sigma, depth = term.length / sqrt(2), sqrt(log(signal / MISSED_POWER))
    step, reach = pi * sigma / depth, sigma * depth
    if step < 1:
        # So short a kernel has a banded Cholesky factor, with only one column for each pixel.
        negligible = MISSED_POWER / signal
        lower = linalg.cholesky(term.matrix(side) + negligible * np.eye(side), lower=True)
        return lower * (lower**2 > negligible)
    count = ceil((side - 1 + 2 * reach) / step)
    offsets = (
        np.arange(side)[:, None] - (side - 1) / 2 - step * (np.arange(count) - (count - 1) / 2)
    )
    columns = np.exp(-0.5 * (offsets / sigma) ** 2) * (np.abs(offsets) < reach)
    return sqrt(step / (sqrt(pi) * sigma)) * columns[:, columns.any(axis=0)]


def _extents(columns: Floats) -> Ints:
    """Return the first and the last pixel that each column reaches."""
    first, from_end = ((each != 0).argmax(axis=0) for each in (columns, columns[::-1]))
    return np.column_stack([first, len(columns) - 1 - from_end])


def _dissected(nodes: Ints, boxes: Ints) -> Iterator[Ints]:
    """Yield nodes in nested-dissection order: either side of a cut, and then those that span it.

    `boxes` has the first and the last pixel of every node along each axis: shape (2, nodes, 2).
    """
    own = boxes[:, nodes]
    middles = own.mean(axis=2)
    axis = np.ptp(middles, axis=1).argmax()
    cut = np.median(middles[axis])
    before, after = own[axis, :, 1] < cut, own[axis, :, 0] >= cut
    if len(nodes) <= LEAF_NODES or not (before.any() and after.any()):
        yield nodes
        return
    yield from _dissected(nodes[before], boxes)
    yield from _dissected(nodes[after], boxes)
    yield nodes[~before & ~after]


def fourier_lattice(terms: list[GaussianTerm], weights: Floats) -> Lattice:
    """Return coefficients that each reach a few uv cells, or else a row or a column of them.

    Were the image periodic, its Fourier modes would be independent. Its opposite edges are not
    joined, which a few more columns along each axis allow for. Along an axis the result is between
    0.8 and about 2 times the kernel in every direction, so it serves only to precondition.
    """
    axes, kinds = [], []
    for term in terms:
        signal = max(term.signal(weights), LEAST_SIGNAL)
        (down, by_row), (across, by_column) = (_modes(term, n, signal) for n in weights.shape)
        axes.append((sqrt(term.variance) * down, across))
        kinds.append(np.add.outer(by_row, 2 * by_column).ravel())
    # The modes go first, then the edges along each axis, and then the corners.
    kind = np.concatenate(kinds)
    order, n_edges = np.argsort(kind, kind="stable"), np.count_nonzero(kind)
    return Lattice(axes=axes, order=order, factor_entries=n_edges**2 / 2)


def _modes(term: GaussianTerm, side: int, signal: float) -> tuple[Floats, Ints]:
    """Return an axis's modes and its columns for the edges, and a one for each of the latter."""
    pixels, turns = np.arange(side), ceil(KERNEL_REACH * term.length / side)
    periodic = term.correlation(pixels + side * np.arange(-turns - 1, turns + 1)[:, None]).sum(0)
    powers = np.fft.fft(periodic).real
    # Rounding limits how faint a direction can be told apart.
    negligible = powers.max() * max(MISSED_POWER / signal, 1e-13)
    # Hartley's modes are real, and each has only two frequencies.
    kept = np.flatnonzero(powers > negligible)
    angles = 2 * pi * (np.outer(pixels, kept) % side) / side
    modes = (np.cos(angles) + np.sin(angles)) * np.sqrt(powers[kept] / side)
    # Directions that are negligible in both matrices then count as equal.
    floor = 10 * negligible * np.eye(side)
    kernel, wanted = term.matrix(side) + floor, (-np.inf, LEAST_IN_MODES)
    ratios, directions = linalg.eigh(modes @ modes.T + floor, kernel, subset_by_value=wanted)
    edges = kernel @ directions * np.sqrt(1 - ratios)
    return np.hstack([modes, edges]), np.repeat([0, 1], [len(kept), len(ratios)])
