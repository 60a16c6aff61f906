"""A factor for more coefficients than a dense matrix can hold, by CHOLMOD.

Tapering the PSF makes the precision sparse, but it also blurs the Fourier coverage, and so claims
knowledge of scales that the data lack. The coefficients for which that matters, the wide and the
well measured, therefore form a dense *border* b. Only the marginal of the *interior* i comes from
the tapered precision M. Given the interior, the border follows the exact precision A:

    z_i ~ N(0, (M⁻¹)_ii),    z_b | z_i ~ N(−Rᵀ z_i, A_bb⁻¹),    R = A_ib A_bb⁻¹.

In a wide and bright field that still overlooks gaps between the tracks. `Fit` corrects the mean
and the draws with the exact precision, and the variance maps are corrected by those draws.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.solvers.solver import DenseFactor, Prior
from brfp_radio.bayes.solvers.sparse.cholesky import Cholesky
from brfp_radio.bayes.solvers.sparse.selected_inverse import SelectedInverse
from brfp_radio.bayes.solvers.sparse.tapered import main_lobe_width, tapered_precision

# The taper's radius, in widths of the PSF's main lobe.
TAPER_RADIUS = 4.0
# The border holds this share of the coefficients, or as many as cost next to nothing.
BORDER_SHARE, LEAST_BORDER = 0.15, 2500
# A Gaussian is eliminated once the sweep is this many of its widths (σ) past its centre.
SWEEP_LAG = 2.5
# Interior coefficients whose Gram entries are made at once, and columns that are solved at once.
GRAM_BATCH, SOLVE_BATCH = 3000, 512


def border_size(n_coefficients: int) -> int:
    return max(LEAST_BORDER, round(BORDER_SHARE * n_coefficients))


class SparseFactor:
    """The `Factor` described above, with `n_border` coefficients, but not all, in its border."""

    tolerance = 1e-3
    is_tapered = True

    def __init__(self, likelihood: Likelihood, prior: Prior, n_border: int) -> None:
        radius = TAPER_RADIUS * main_lobe_width(likelihood.stationary.psf)
        # Each coefficient's row in M.
        self._row = np.argsort(_sweep(prior.basis))
        tapered = tapered_precision(likelihood.stationary, prior, radius, self._row)
        ranking = _by_claim_to_border(prior.basis, tapered.diagonal()[self._row])
        self._border, self._interior = np.sort(ranking[:n_border]), np.sort(ranking[n_border:])
        # Each coefficient's place in the border followed by the interior.
        self._place = np.argsort(np.concatenate([self._border, self._interior]))
        self._tapered_rows = _whole_rows(tapered, self._row[self._border])
        self._cholmod = Cholesky(tapered)
        del tapered
        border = prior.subset(self._border)
        self._dense = DenseFactor(likelihood, border)
        self._regression = np.empty((len(self._interior), n_border))
        for start in range(0, len(self._interior), GRAM_BATCH):
            some = slice(start, start + GRAM_BATCH)
            coupling = _coupling(likelihood, border, prior.subset(self._interior[some]))
            self._regression[some] = self._dense.solve(coupling).T

    @property
    def log_determinant(self) -> float:
        interior = self._cholmod.log_determinant - self._tapered_border.log_determinant
        return self._dense.log_determinant + interior

    @cached_property
    def variances(self) -> Floats:
        variances = self._selected.diagonal[self._row]
        explained = np.einsum("ib,ib->b", self._regression, self._spread)
        variances[self._border] = self._dense.variances + explained
        return variances

    def solve(self, vectors: Floats) -> Floats:
        on_border = vectors[self._border]
        interior = self._interior_times(vectors[self._interior] - self._regression @ on_border)
        return self._joined(interior, self._dense.solve(on_border))

    def covariance(self, indices: Ints) -> Floats:
        in_border = self._place[indices] < len(self._border)
        order = np.argsort(np.where(in_border, -1, self._row[indices]), kind="stable")
        count = np.count_nonzero(in_border)
        border, interior = self._place[indices[order[:count]]], indices[order[count:]]
        block = np.empty((len(indices), len(indices)))
        block[count:, count:] = self._selected.block(self._row[interior])
        block[count:, :count] = -self._spread[
            self._place[interior, None] - len(self._border), border
        ]
        block[:count, count:] = block[count:, :count].T
        block[:count, :count] = self._border_covariance[border[:, None], border]
        back = np.argsort(order)
        return block.take(back, axis=0).take(back, axis=1)

    def scatter(self, normals: Floats) -> Floats:
        tapered = self._cholmod.solve(normals, "Lt")
        # What the tapered draw's border does not owe to its interior, whitened again.
        fresh = self._tapered_border.solve(self._tapered_rows @ tapered, "L")
        return self._joined(tapered[self._row[self._interior]], self._dense.scatter(fresh))

    def _joined(self, interior: Floats, border_alone: Floats) -> Floats:
        """All the coefficients, from the interior and what the border would be without it."""
        return np.concatenate([border_alone - self._regression.T @ interior, interior])[self._place]

    def _interior_times(self, vectors: Floats) -> Floats:
        """(M⁻¹)_ii times a vector, or times the columns of a matrix."""
        rows = self._row[self._interior]
        padded = np.zeros((len(self._row), *vectors.shape[1:]), order="F")
        padded[rows] = vectors
        return self._cholmod.solve(padded)[rows]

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
        covariance = self._regression.T @ self._spread
        covariance += self._dense.covariance(np.arange(len(self._border)))
        return covariance

    @cached_property
    def _selected(self) -> SelectedInverse:
        return SelectedInverse(self._cholmod.lower())

    @cached_property
    def _tapered_border(self) -> Cholesky:
        return Cholesky(self._tapered_rows[:, self._row[self._border]])


def _sweep(basis: Basis) -> Ints:
    """An order of elimination: across the model's longer side, each Gaussian as it is left behind.

    Neighbourhoods are so wide that this fills in less than minimum degree or nested dissection.
    """
    centres = np.hstack([(term.rows, term.columns) for term in basis.terms])
    sigmas = np.concatenate([np.full(len(term), term.sigma) for term in basis.terms])
    across, along = centres[np.argsort(centres.std(axis=1))]
    return np.lexsort((across, along + SWEEP_LAG * sigmas))


def _whole_rows(lower: sparse.csc_array, rows: Ints) -> sparse.csc_array:
    """Rows of the symmetric matrix that has this lower triangle."""
    diagonal = sparse.diags_array(lower.diagonal(), format="csr")
    return (lower[rows] + lower[:, rows].T - diagonal[rows]).tocsc()


def _by_claim_to_border(basis: Basis, importance: Floats) -> Ints:
    """By turns, those of the smallest terms (coarse or compact) and the best measured."""
    sizes = [len(term) for term in basis.terms]
    orders = (np.lexsort((-importance, np.repeat(sizes, sizes))), np.argsort(-importance))
    return np.argsort(np.argsort(orders, axis=1).min(axis=0), kind="stable")


def _coupling(likelihood: Likelihood, first: Prior, second: Prior) -> Floats:
    """The block of the exact precision between two sets of coefficients."""
    both = Basis(shape=first.basis.shape, terms=first.basis.terms + second.basis.terms)
    gram = likelihood.gram(both)[: len(first.std), len(first.std) :]
    return gram * first.std[:, None] * second.std
