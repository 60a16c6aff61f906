"""The Gaussian posterior of the coefficients.

The prior is c = D z with z ~ N(0, I). The posterior of z then has the precision I + D G D, where
G = Φᵀ P Φ, and the precision times its mean is D Φᵀ d.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.solvers.lanczos import corrected_draws
from brfp_radio.runtime.threads import blas_for
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

# The `tolerance` for a Gram matrix that is itself approximate.
LOOSE_TOLERANCE = 0.05
CG_MAX_ITERATIONS = 400
# The Gram matrix is positive semi-definite only to the accuracy of the PSF. At a dynamic range
# where that shows, a diagonal that is heavier by one of these shares restores it.
LOADINGS = (0.0, 1e-8, 1e-6, 1e-4, 1e-2)
MIRROR_ROWS = 128
# So many draws measure the error of a tapered factor's standard deviations to about 3%.
PAIRED_DRAWS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """Independent Gaussian coefficients on a basis, each with its standard deviation."""

    basis: Basis
    std: Floats

    def subset(self, indices: Ints) -> "Prior":
        """The prior of only these ascending coefficients."""
        terms = []
        for term, part in zip(self.basis.terms, self.basis.slices, strict=True):
            own = indices[(indices >= part.start) & (indices < part.stop)] - part.start
            if len(own):
                terms.append(replace(term, rows=term.rows[own], columns=term.columns[own]))
        return Prior(basis=replace(self.basis, terms=tuple(terms)), std=self.std[indices])


class Factor(Protocol):
    """The precision I + D G D, or an approximation to it, factored."""

    @property
    def tolerance(self) -> float | None:
        """The error, in posterior standard deviations over all the coefficients together, at which
        conjugate gradients may stop; None if the factor is exact and needs none."""
        ...

    @property
    def is_tapered(self) -> bool:
        """Whether it overlooks gaps in the data, so that draws and variances need correcting."""
        ...

    @property
    def log_determinant(self) -> float: ...

    @property
    def variances(self) -> Floats:
        """The diagonal of the inverse."""
        ...

    def solve(self, vectors: Floats) -> Floats:
        """The inverse times a vector, or times the columns of a matrix."""
        ...

    def covariance(self, indices: Ints) -> Floats:
        """The inverse's block for ascending indices of Gaussians that lie near one another."""
        ...

    def scatter(self, normals: Floats) -> Floats:
        """Turn columns of standard normals into draws whose covariance is the inverse."""
        ...


class DenseFactor:
    """The exact Cholesky factor L in one n × n array, and the inverse in another."""

    is_tapered = False

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self.tolerance = None if likelihood.gram_is_exact else LOOSE_TOLERANCE
        for loading in LOADINGS:
            matrix = likelihood.gram(prior.basis)
            matrix *= prior.std
            matrix *= prior.std[:, None]
            diagonal = np.einsum("ii->i", matrix)
            diagonal += 1 + loading * np.abs(diagonal)
            # The upper triangle of a C-ordered array is the lower of its Fortran-ordered transpose.
            self._lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("the likelihood's precision is not positive semi-definite")

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())

    @cached_property
    def variances(self) -> Floats:
        return np.einsum("ij,ij->j", self._root, self._root)

    def solve(self, vectors: Floats) -> Floats:
        if vectors.ndim == 1 and len(vectors):
            halfway = blas.dtrsv(self._lower, vectors, lower=True)
            return blas.dtrsv(self._lower, halfway, lower=True, trans=True)
        return cho_solve((self._lower, True), vectors, check_finite=False)

    def covariance(self, indices: Ints) -> Floats:
        return self._inverse.take(indices[:, None] * len(self._inverse) + indices)

    def scatter(self, normals: Floats) -> Floats:
        return solve_triangular(self._lower, normals, lower=True, trans="T", check_finite=False)

    @cached_property
    def _root(self) -> Floats:
        """L⁻¹."""
        return lapack.dtrtri(self._lower, lower=True)[0] if self._lower.size else self._lower

    @cached_property
    def _inverse(self) -> Floats:
        # The inverse takes over the root's memory, so the variances are read from it first.
        self.variances  # noqa: B018
        inverse = lapack.dlauum(vars(self).pop("_root"), lower=True, overwrite_c=True)[0].T
        _mirror_upper(inverse)
        return inverse


def _mirror_upper(matrix: Floats) -> None:
    """Fill a lower triangle of zeros from the upper, in strips that stay in cache."""
    for start in range(0, len(matrix), MIRROR_ROWS):
        strip, rest = slice(start, start + MIRROR_ROWS), slice(start + MIRROR_ROWS, None)
        matrix[rest, strip] = matrix[strip, rest].T
        matrix[strip, strip] += np.triu(matrix[strip, strip], 1).T


@dataclass(frozen=True, kw_only=True)
class Solver:
    """A way to factor the precision, and how many coefficients it can take.

    `limit` names the cause of that capacity. `factorise_in_training`, if given, serves the solves
    that only shape the prior.
    """

    factorise: Callable[[Likelihood, Prior], Factor] = DenseFactor
    capacity: int = 8000
    limit: str = "full_for_time"
    factorise_in_training: Callable[[Likelihood, Prior], Factor] | None = None

    @property
    def for_training(self) -> "Solver":
        return replace(self, factorise=self.factorise_in_training or self.factorise)


DENSE = Solver()


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A prior conditioned on the data; `whitened` is the posterior mean of z."""

    likelihood: Likelihood
    prior: Prior
    factor: Factor
    whitened: Floats

    @property
    def coefficients(self) -> Floats:
        return self.prior.std * self.whitened

    @cached_property
    def image(self) -> Floats:
        """The posterior mean on the canvas."""
        return self.prior.basis.synthesise(self.coefficients)

    @cached_property
    def determined(self) -> Floats:
        """How far the data, rather than the prior, set each coefficient: from 0 to 1."""
        with blas_for(len(self.whitened)):
            return 1 - self.factor.variances

    @property
    def log_evidence(self) -> float:
        """log p(data), less its value for an empty image."""
        fitted = float(np.vdot(self.image, self.likelihood.dirty))
        return 0.5 * (fitted - self.factor.log_determinant)

    def with_force(self, force: Floats) -> "Fit":
        """The fit with `force` added to D Φᵀ d, which is what a prior mean of z does."""
        return replace(self, whitened=self.whitened + self.solve(force))

    def solve(self, vector: Floats, tolerance: float | None = None) -> Floats:
        """The exact posterior covariance of z times a vector.

        An approximate factor only preconditions conjugate gradients on the exact precision, which
        run to `tolerance`, or else to the factor's own.
        """
        direction = self.factor.solve(vector)
        if self.factor.tolerance is None:
            return direction
        solution, residual = np.zeros_like(vector), vector.copy()
        error = float(residual @ direction)
        enough = (tolerance or self.factor.tolerance) ** 2 * min(error, 1.0)
        for _ in range(CG_MAX_ITERATIONS):
            if error <= enough:
                break
            response = self._precision_times(direction)
            step = error / (direction @ response)
            solution += step * direction
            residual -= step * response
            correction = self.factor.solve(residual)
            error, previous = float(residual @ correction), error
            direction = correction + error / previous * direction
        else:
            logger.warning(
                "The solver stopped %.2g standard deviations short of the exact posterior; %s",
                *(error**0.5, advice("unconverged")),
            )
        return solution

    def scatter(self, normals: Floats) -> Floats:
        """Turn columns of standard normals into draws of z about its posterior mean."""
        with blas_for(len(normals)):
            draws = self.factor.scatter(normals)
        if not self.factor.is_tapered:
            return draws
        return corrected_draws(draws, self.factor.solve, self._precision_times)

    @cached_property
    def paired_draws(self) -> tuple[Floats, Floats]:
        """The factor's own draws, and the exact ones of the same normals. Always the same."""
        normals = np.random.default_rng(0).standard_normal((len(self.whitened), PAIRED_DRAWS))
        return self.factor.scatter(normals), self.scatter(normals)

    def _precision_times(self, vector: Floats) -> Floats:
        if vector.ndim > 1:
            return np.column_stack([self._precision_times(column) for column in vector.T])
        basis, std = self.prior.basis, self.prior.std
        return vector + std * basis.analyse(self.likelihood.apply(basis.synthesise(std * vector)))


def condition(likelihood: Likelihood, prior: Prior, solver: Solver = DENSE) -> Fit:
    """Condition the prior on the data."""
    with blas_for(len(prior.std)):
        factor = solver.factorise(likelihood, prior)
    empty = Fit(likelihood=likelihood, prior=prior, factor=factor, whitened=0 * prior.std)
    return empty.with_force(prior.std * prior.basis.analyse(likelihood.dirty))
