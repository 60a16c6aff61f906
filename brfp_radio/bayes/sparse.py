"""A factor for more coefficients than a dense matrix can hold, by CHOLMOD.

Tapering the PSF makes the precision sparse, but it also blurs the Fourier coverage, and so claims
knowledge of scales that the data lack. The coefficients for which that matters, the wide and the
well measured, therefore form a dense *border* b. Only the marginal of the *interior* i comes from
the tapered precision M. Given the interior, the border follows the exact precision A:

    z_i ~ N(0, (M⁻¹)_ii),    z_b | z_i ~ N(−Rᵀ z_i, A_bb⁻¹),    R = A_ib A_bb⁻¹.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.likelihood import Likelihood
from brfp_radio.bayes.selected_inverse import SelectedInverse
from brfp_radio.bayes.solver import LOADINGS, DenseFactor, Prior
from brfp_radio.bayes.tapered import main_lobe_width, tapered_precision

# The taper's radius, in widths of the PSF's main lobe.
TAPER_RADIUS = 4.0
# The border holds this share of the coefficients, or as many as cost next to nothing.
BORDER_SHARE, LEAST_BORDER = 0.15, 2500
# Interior coefficients whose Gram entries are made at once, and columns that are solved at once.
GRAM_BATCH, SOLVE_BATCH = 3000, 512


def border_size(n_coefficients: int) -> int:
    return max(LEAST_BORDER, round(BORDER_SHARE * n_coefficients))


class SparseFactor:
    """The `Factor` described above, with `n_border` coefficients, but not all, in its border."""

    is_exact = False

    def __init__(self, likelihood: Likelihood, prior: Prior, n_border: int) -> None:
        radius = TAPER_RADIUS * main_lobe_width(likelihood.typical.psf)
        tapered = tapered_precision(likelihood.typical, prior, radius)
        self._in_border = np.zeros(len(prior.std), dtype=bool)
        self._in_border[_border(prior.basis, tapered.diagonal(), n_border)] = True
        border, interior = np.flatnonzero(self._in_border), np.flatnonzero(~self._in_border)
        self._border, self._interior = border, interior
        self._rank = np.argsort(np.concatenate([border, interior]))
        self._rank[interior] -= len(border)
        self._cholmod = _cholesky(tapered)
        lower_rows = tapered[border] - sparse.diags_array(tapered.diagonal()).tocsr()[border]
        self._tapered_rows = (lower_rows + tapered[:, border].T).tocsc()
        del tapered, lower_rows
        self._dense = DenseFactor(likelihood, prior.subset(border))
        self._regression = np.empty((len(interior), len(border)))
        for start in range(0, len(interior), GRAM_BATCH):
            some = slice(start, start + GRAM_BATCH)
            coupling = _coupling(likelihood, prior.subset(border), prior.subset(interior[some]))
            self._regression[some] = self._dense.solve(coupling).T

    @property
    def log_determinant(self) -> float:
        interior = self._cholmod.logdet() - self._tapered_border.logdet()
        return self._dense.log_determinant + float(interior)

    @cached_property
    def variances(self) -> Floats:
        variances = self._selected.diagonal
        explained = np.einsum("ib,ib->b", self._regression, self._spread)
        variances[self._border] = self._dense.variances + explained
        return variances

    def solve(self, vectors: Floats) -> Floats:
        on_border = vectors[self._border]
        interior = self._interior_times(vectors[self._interior] - self._regression @ on_border)
        return self._joined(interior, self._dense.solve(on_border))

    def covariance(self, indices: Ints) -> Floats:
        in_border = self._in_border[indices]
        border, interior = self._rank[indices[in_border]], self._rank[indices[~in_border]]
        across = -self._spread[np.ix_(interior, border)]
        block = np.block(
            [
                [self._border_covariance[np.ix_(border, border)], across.T],
                [across, self._selected.block(indices[~in_border])],
            ]
        )
        back = np.argsort(np.argsort(~in_border, kind="stable"))
        return block.take(back, axis=0).take(back, axis=1)

    def scatter(self, normals: Floats) -> Floats:
        tapered = self._cholmod.apply_Pt(self._cholmod.solve_Lt(normals, False))
        # What the tapered draw's border does not owe to its interior, whitened again.
        factor = self._tapered_border
        fresh = factor.solve_L(factor.apply_P(self._tapered_rows @ tapered), False)
        return self._joined(tapered[self._interior], self._dense.scatter(fresh))

    def _joined(self, interior: Floats, border_alone: Floats) -> Floats:
        """All the coefficients, from the interior and what the border would be without it."""
        whole = np.empty((len(self._in_border), *interior.shape[1:]))
        whole[self._interior] = interior
        whole[self._border] = border_alone - self._regression.T @ interior
        return whole

    def _interior_times(self, vectors: Floats) -> Floats:
        """(M⁻¹)_ii times a vector, or times the columns of a matrix."""
        padded = np.zeros((len(self._in_border), *vectors.shape[1:]), order="F")
        padded[self._interior] = vectors
        return self._cholmod.solve_A(padded)[self._interior]

    @cached_property
    def _spread(self) -> Floats:
        """(M⁻¹)_ii R: the covariance of the interior with the border, negated."""
        spread = np.empty_like(self._regression)
        for start in range(0, len(self._border), SOLVE_BATCH):
            some = slice(start, start + SOLVE_BATCH)
            spread[:, some] = self._interior_times(self._regression[:, some])
        return spread

    @cached_property
    def _border_covariance(self) -> Floats:
        alone = self._dense.covariance(np.arange(len(self._border)))
        factors = (self._spread.T, self._regression.T)
        return blas.dgemm(1.0, *factors, 1.0, alone.T, trans_b=True, overwrite_c=True).T

    @cached_property
    def _selected(self) -> SelectedInverse:
        # CHOLMOD gives up its fast supernodal form to hand over L, hence the copy.
        return SelectedInverse(self._cholmod.copy().L(), self._cholmod.P())

    @cached_property
    def _tapered_border(self) -> Any:
        return _cholesky(self._tapered_rows[:, self._border])


def _border(basis: Basis, importance: Floats, count: int) -> Ints:
    """Half are from the smallest terms (coarse lattices, compact sources), half the best measured."""
    sizes = [len(term) for term in basis.terms]
    priority = importance.copy()
    priority[np.lexsort((-importance, np.repeat(sizes, sizes)))[: count // 2]] = np.inf
    return np.argsort(-priority, kind="stable")[:count]


def _coupling(likelihood: Likelihood, first: Prior, second: Prior) -> Floats:
    """The block of the exact precision between two sets of coefficients."""
    both = Basis(shape=first.basis.shape, terms=first.basis.terms + second.basis.terms)
    gram = likelihood.gram(both)[: len(first.std), len(first.std) :]
    return gram * first.std[:, None] * second.std


def _cholesky(lower: sparse.csc_array) -> Any:
    """CHOLMOD's factor of the symmetric matrix that has this lower triangle."""
    from sksparse import cholmod

    matrix, diagonal = sparse.csc_matrix(lower), lower.diagonal()
    factor = cholmod.analyze(matrix, mode="supernodal")
    for loading in LOADINGS:
        matrix.setdiag((1 + loading) * diagonal)
        try:
            factor.cholesky_inplace(matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            continue
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("the sparse factor does not fit") from error
        return factor
    raise np.linalg.LinAlgError("the likelihood's precision is not positive semi-definite")
