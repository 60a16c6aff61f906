"""The observations' covariance under a lattice, solved by a sparse Cholesky factor.

Let B be the rows of A Φ, each over its noise, in which the kernel's white part is counted. In
those units the values have the covariance I + B Bᵀ, and the coefficients the precision
P = I + Bᵀ B.
"""

from functools import cached_property
from itertools import combinations_with_replacement, product
from math import ceil, sqrt

import numpy as np
from scipy import linalg, sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.solvers.sparse_cholesky import SparseCholesky
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.lattices import Lattice
from brfp_radio.pairs.marginals import blocks

# An entry of B that is smaller than this changes a value by a thousandth of its noise.
NEGLIGIBLE = 1e-3
# The selected inverse needs a copy of its factor. Past so many entries, which is 1 GB with that
# copy, the variances are found tile by tile.
MOST_INVERTED = 5e7
# A tile takes in the pixels within so many widths of the Gaussians. Those beyond would change its
# standard deviations by a few parts in ten thousand.
TILE_MARGIN = 2


class SparseModel:
    """The factor of P for the pixels alone, or else for the uv cells alone.

    Values of the other kind are dense on the same lattice. They form a border of the system, whose
    Schur complement has a dense factor.

    Parameters
    ----------
    lattice : Lattice
        Of Gaussians if the factor is `of_pixels`, and otherwise of Fourier modes.
    variance : ndarray, shape (readings,)
        The noise of each of the design's values.
    nugget : float
        The variance of the kernel's white part.
    """

    def __init__(
        self,
        design: ImageDesign,
        lattice: Lattice,
        variance: Floats,
        nugget: float,
        of_pixels: bool,
    ) -> None:
        self._design, self._lattice, self._of_pixels = design, lattice, of_pixels
        self._variance, self._nugget, self._unit = variance, nugget, np.sqrt(variance + nugget)
        self._own, self._border = (
            np.flatnonzero(design.is_pixel == x) for x in (of_pixels, not of_pixels)
        )

    def __getstate__(self) -> dict[str, object]:
        """Leave out the factor, which neither library can pickle. A copy makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """The rows of B that are not in the border."""
        design, lattice = self._design, self._lattice
        if self._of_pixels:
            rows = lattice.at_pixels(design.pixels)
        else:
            cells = lattice.at_cells(design.cells, design.plane)
            rows = sparse.vstack([cells.real, cells.imag[: design.n_complex]], format="csr")
        rows = sparse.diags_array(1 / self._unit[self._own]) @ rows
        rows.data[np.abs(rows.data) < NEGLIGIBLE] = 0
        rows.eliminate_zeros()
        return rows

    @cached_property
    def _factor(self) -> SparseCholesky:
        return _factor_of(self._rows)

    def solve(self, values: Floats) -> Floats:
        """Return (I + B Bᵀ)⁻¹ times each row of `values`, by Woodbury's identity."""
        solved, own = np.empty(values.shape), values[:, self._own].T
        coefficients = self._factor.solve(self._rows.T @ own)
        if len(self._border):
            misfit = values[:, self._border].T - self._at_border(coefficients)
            weights = linalg.cho_solve(self._schur, misfit, check_finite=False)
            coefficients += self._from_border(weights)
            solved[:, self._border] = weights.T
        solved[:, self._own] = (own - self._rows @ coefficients).T
        return solved

    @cached_property
    def _schur(self) -> tuple[Floats, bool]:
        """The Cholesky factor of the border's covariance, given the other values."""
        covariance = np.eye(len(self._border), order="F")
        for some in blocks(len(covariance), self._design.plane.size):
            covariance[:, some] += self._at_border(self._from_border(covariance[:, some]))
        return linalg.cho_factor(covariance, lower=True, overwrite_a=True, check_finite=False)

    def _at_border(self, coefficients: Floats) -> Floats:
        """Return the border's rows of B times columns of coefficients."""
        values = self._design.apply(self._lattice.synthesise(coefficients.T))
        return (values / self._unit)[:, self._border].T

    def _from_border(self, weights: Floats) -> Floats:
        """Return P⁻¹ Bᵀ times columns of weights on the border."""
        values = np.zeros((weights.shape[1], len(self._unit)))
        values[:, self._border] = weights.T
        return self._factor.solve(
            self._lattice.analyse(self._design.adjoint(values / self._unit)).T
        )

    def variance(self) -> Floats:
        """Return each pixel's posterior variance, if only pixels are observed."""
        lattice, plane = self._lattice, self._design.plane
        widths = [np.count_nonzero(each, axis=0).max() for pair in lattice.axes for each in pair]
        smooth, margin = np.empty(plane.shape), TILE_MARGIN * max(widths)
        # Tiles that were narrower than their two margins would mostly repeat one another's work.
        side = max(sqrt(plane.size * MOST_INVERTED / lattice.factor_entries), 2 * margin)
        cuts = [np.array_split(np.arange(n), ceil(n / side)) for n in plane.shape]
        places = np.array(np.unravel_index(self._design.pixels, plane.shape))
        if side < max(plane.shape):
            # The tiles need its memory. It is made again if it is asked for.
            vars(self).pop("_factor", None)
        for rows, columns in product(*cuts):
            first, last = np.array([[[rows[end]], [columns[end]]] for end in (0, -1)])
            is_near = ((places >= first - margin) & (places <= last + margin)).all(axis=0)
            factor = self._factor if is_near.all() else _factor_of(self._rows[is_near])
            smooth[np.ix_(rows, columns)] = _variance(lattice, factor, rows, columns)
            del factor
        return self._retained**2 * smooth + self._retained * self._nugget

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Return posterior draws of the image less its mean, if only pixels are observed."""
        coefficients = self._factor.draws(rng.standard_normal((count, len(self._lattice.order))).T)
        white = rng.standard_normal((count, *self._retained.shape))
        smooth = self._lattice.synthesise(coefficients.T)
        return self._retained * smooth + np.sqrt(self._retained * self._nugget) * white

    @cached_property
    def _retained(self) -> Floats:
        """The fraction of each pixel's error that is left once its own value is taken in."""
        retained = np.ones(self._design.plane.shape)
        retained.flat[self._design.pixels] = self._variance / self._unit**2
        return retained


def _factor_of(rows: sparse.csr_array) -> SparseCholesky:
    return SparseCholesky(rows.T @ rows + sparse.eye_array(rows.shape[1], format="csc"))


def _variance(lattice: Lattice, factor: SparseCholesky, rows: Ints, columns: Ints) -> Floats:
    """Return the diagonal of Φ P⁻¹ Φᵀ, in these rows and columns of the image.

    That is Qy Z Qxᵀ, where Q has the products of an axis's overlapping Gaussians, and Z has the
    entry of P⁻¹ for each such pair down and each such pair across.
    """
    axes, numbers = (
        [(down[rows], across[columns]) for down, across in lattice.axes],
        lattice.numbers,
    )
    products, wanted = [], []
    for first, second in combinations_with_replacement(range(len(axes)), 2):
        # P⁻¹ is symmetric, so one of each two mirrored pairs stands for both.
        i, k, by_row = _overlaps(axes[first][0], axes[second][0], is_halved=first == second)
        j, m, by_column = _overlaps(axes[first][1], axes[second][1], is_halved=False)
        products.append((by_row * np.where((first == second) & (i == k), 1, 2), by_column))
        wanted.append([numbers[first][np.ix_(i, j)].ravel(), numbers[second][np.ix_(k, m)].ravel()])
    ends = np.cumsum([len(each[0]) for each in wanted])
    entries = np.split(factor.selected_inverse(*np.concatenate(wanted, axis=1)), ends[:-1])
    terms = zip(products, entries, strict=True)
    return np.sum([qy @ z.reshape(qy.shape[1], -1) @ qx.T for (qy, qx), z in terms], axis=0)


def _overlaps(first: Floats, second: Floats, is_halved: bool) -> tuple[Ints, Ints, Floats]:
    """Return the pairs of columns that share a pixel, and their products as columns."""
    overlap = np.abs(first).T @ np.abs(second)
    own, other = np.nonzero(np.triu(overlap) if is_halved else overlap)
    return own, other, first[:, own] * second[:, other]
