"""A sparse inverse Cholesky factor, in time and memory that follow the coefficients' number.

With A = L Lᵀ, the columns of U = L⁻ᵀ are a square root of A⁻¹, and each involves only earlier
coefficients. If the wide come before the narrow, it hardly involves any but its neighbours. So each
small group's columns come from an exact solve among the group and its earlier neighbours. That is
Vecchia's approximation, or the factored sparse approximate inverse.

It overlooks the gaps between uv tracks that only a wide field resolves. `Fit` corrects the mean and
the draws with the exact precision, and the variance maps are corrected by those draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.blocks import Blocks, blocks_of, products_of
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.solvers.modes import modes_of
from brfp_radio.bayes.solvers.neighbours import Neighbourhoods
from brfp_radio.bayes.solvers.solver import Precision, Prior, factored
from brfp_radio.runtime.spreading import spread

# Gaussians whose σ is below this share of the PSF's main lobe look much alike to the data.
UNRESOLVED = 0.2
# So many of the widest take a mosaic's own Gram matrix; 500 were enough on the Antennae.
WIDEST = 1000
# A block of the covariance is solved for with this many neighbours.
SURROUNDINGS = 600
# About what solving one group takes.
SECONDS = 0.002


@dataclass(frozen=True, eq=False)
class GroupRoot:
    """A group's columns of U, in the rows `indices`, which end with the group's `own`."""

    indices: Ints
    values: Floats

    @cached_property
    def own(self) -> Ints:
        return self.indices[-self.values.shape[1] :]


class SparseInverseCholesky:
    """The sparse inverse Cholesky factor U, for coefficients along any number of axes.

    `blocks_for` is given the sets that will be solved, and returns what makes their Gram matrices.
    """

    def __init__(
        self, near: Neighbourhoods, blocks_for: Callable[[list[Ints]], Blocks], std: Floats
    ) -> None:
        sets = [np.append(near.earlier(number), own) for number, own in enumerate(near.groups)]
        gram = blocks_for(sets)
        self.columns: list[GroupRoot] = []
        self.variances, self.log_determinant = np.zeros(len(std)), 0.0
        problems = [(at, std[at], len(own)) for at, own in zip(sets, near.groups, strict=True)]
        solved = spread(lambda each: _solve_group(gram, *each), problems, SECONDS * len(sets))
        for indices, (values, variances) in zip(sets, solved, strict=True):
            self.variances[indices] += variances
            self.log_determinant -= 2 * np.log(values[-values.shape[1] :].diagonal()).sum(
                dtype=float
            )
            self.columns.append(GroupRoot(indices, values))

    def analysed(self, vectors: Floats) -> Floats:
        """Uᵀ times a vector, or times the columns of a matrix."""
        vectors = np.ascontiguousarray(vectors, np.float32)
        result = np.empty(vectors.shape, np.float32)
        for each in self.columns if vectors.size else ():
            result[each.own] = each.values.T @ vectors.take(each.indices, axis=0)
        return result

    def combined(self, vectors: Floats) -> Floats:
        """U times them."""
        result = np.zeros(vectors.shape, np.float32)
        for each in self.columns if vectors.size else ():
            result[each.indices] += each.values @ vectors.take(each.own, axis=0)
        return result


class SparseInverseFactor:
    """The covariance U (I + Q diag(changes) Qᵀ) Uᵀ, where Q's few columns are orthonormal.

    Q carries the likelihood's products, such as a single dish and the antennas' gains.
    """

    is_exact = False

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self._likelihood, self._prior, basis = likelihood, prior, prior.basis
        unresolved = np.full(2, UNRESOLVED * likelihood.stationary.resolution)
        precision = Precision.of(likelihood, prior)
        self._near = Neighbourhoods(basis.centres, basis.widths, unresolved, precision.importances)
        self._root = SparseInverseCholesky(
            self._near, lambda sets: blocks_of(likelihood, basis, sets, WIDEST), prior.std
        )
        self.columns = self._root.columns
        products, signs = products_of(likelihood, basis, precision.dtype)
        products *= prior.std[:, None]
        self._modes, self.changes = modes_of(
            self._root.analysed(products),
            signs,
            lambda vectors: self._root.analysed(precision(self._root.combined(vectors))),
        )

    @property
    def log_determinant(self) -> float:
        return float(self._root.log_determinant - np.log1p(self.changes).sum())

    @cached_property
    def variances(self) -> Floats:
        return self._root.variances + np.einsum("ik,ik,k->i", self.modes, self.modes, self.changes)

    @cached_property
    def modes(self) -> Floats:
        """U Q."""
        return self._root.combined(self._modes)

    def solve(self, vectors: Floats) -> Floats:
        stretched = self._stretched(self._root.analysed(vectors), self.changes)
        return self._root.combined(stretched).astype(float)

    def scatter(self, normals: Floats) -> Floats:
        stretched = self._stretched(normals.astype(np.float32), np.sqrt(1 + self.changes) - 1)
        return self._root.combined(stretched).astype(float)

    def covariance(self, indices: Ints) -> Floats:
        both = np.append(self._near.around(indices, SURROUNDINGS), indices)
        basis, place = self._prior.basis.subset(np.sort(both)), both.argsort().argsort()
        gram = blocks_of(self._likelihood, basis, [place], 0)
        root = _last_columns(gram, place, self._prior.std[both], len(indices))[-len(indices) :]
        return root @ root.T

    def covariance_of(self, sums: sparse.csr_array) -> Floats:
        through_modes = sums.T @ self.modes
        covariance = through_modes * self.changes @ through_modes.T
        for each in self.columns:
            involved, weights = _dense_rows(sums, each.indices)
            if len(involved):
                roots = weights.T @ each.values
                covariance[involved[:, None], involved] += roots @ roots.T
        return covariance

    def _stretched(self, vectors: Floats, changes: Floats) -> Floats:
        """(I + Q diag(changes) Qᵀ) times them."""
        if not len(changes):
            return vectors
        return vectors + self._modes @ (vectors.T @ self._modes * changes.astype(np.float32)).T


def _solve_group(gram: Blocks, indices: Ints, std: Floats, count: int) -> tuple[Floats, Floats]:
    """Its columns in single precision, and what they add to each variance."""
    values = _last_columns(gram, indices, std, count)
    return values.astype(np.float32), np.square(values, out=values).sum(axis=1)


def _last_columns(gram: Blocks, indices: Ints, std: Floats, count: int) -> Floats:
    """The last `count` columns of L⁻ᵀ, for the precision among these coefficients alone."""
    lower = factored(lambda: gram(indices), std)
    last = np.eye(len(indices), count, count - len(indices), order="F")
    return blas.dtrsm(1.0, lower, last, lower=True, trans_a=True, overwrite_b=True)


def _dense_rows(matrix: sparse.csr_array, rows: Ints) -> tuple[Ints, Floats]:
    """The columns in which these rows have entries, and the rows in those columns."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    entries = np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
    columns = matrix.indices[entries]
    is_involved = np.bincount(columns, minlength=matrix.shape[1]) > 0
    dense = np.zeros((len(rows), np.count_nonzero(is_involved)), np.float32)
    places = np.repeat(np.arange(len(rows)), counts), (is_involved.cumsum() - 1)[columns]
    dense[places] = matrix.data[entries]
    return np.flatnonzero(is_involved), dense
