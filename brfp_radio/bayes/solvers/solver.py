"""The Gaussian posterior of the coefficients.

The prior is c = D z with z ~ N(0, I). The posterior of z then has the precision I + D G D, where
G = Φᵀ P Φ, and the precision times its mean is D Φᵀ d.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.blocks import gram_times, importances_of
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.solvers.lanczos import Operator, corrected_draws
from brfp_radio.runtime.threads import blas_for, in_threads
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

# Conjugate gradients end at this error, in posterior standard deviations, of all the coefficients
# together. No pixel or sum errs by more, and each of n by about 1/√n of it.
TOLERANCE, TRAINING_TOLERANCE = 0.1, 1.0
# A solution that is itself small is still found to this share of its length.
RELATIVE_TOLERANCE = 0.05
CG_MAX_ITERATIONS = 400
# The Gram matrix is positive semi-definite only to the accuracy of the PSF. At a dynamic range
# where that shows, a diagonal that is heavier by one of these shares restores it.
LOADINGS = (0.0, 1e-8, 1e-6, 1e-4, 1e-2)
MIRROR_ROWS = 128
# Single precision errs by under 1% of a standard deviation while no coefficient's prior is wider
# than this many times its noise.
MOST_SINGLE = 200.0
# A draw's correction ends at a step of this share of its length; the next would be a third of it.
SETTLED, PAIRS_SETTLED = 0.003, 0.008
# So many draws measure the error of a sparse factor's standard deviations to about 1%, if they are
# corrected by a fifth of their length. The number follows the square of that, a few at a time.
PAIRED_DRAWS, USUAL_CORRECTION = 8, 0.2
PAIRS_AT_ONCE, MOST_PAIRED_DRAWS = 4, 48


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """Independent Gaussian coefficients on a basis, each with its standard deviation."""

    basis: Basis
    std: Floats


class Precision:
    """Multiplies a vector, or the columns of a matrix, by the exact I + D G D.

    `gram` multiplies a vector by G, in that vector's precision, and `diagonal` is about G's.
    """

    def __init__(self, gram: Operator, diagonal: Floats, std: Floats) -> None:
        self._gram, self._std, self.importances = gram, std, std**2 * diagonal
        is_mild = (self.importances < MOST_SINGLE**2).all()
        self.dtype: type[np.floating] = np.float32 if is_mild else np.float64

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior) -> "Precision":
        gram = partial(gram_times, likelihood, prior.basis)
        return cls(gram, importances_of(likelihood, prior.basis), prior.std)

    def __call__(self, vectors: Floats) -> Floats:
        if vectors.ndim > 1:
            return np.column_stack(list(in_threads(self, vectors.T)))
        coefficients = (self._std * vectors).astype(self.dtype, copy=False)
        return vectors + self._std * self._gram(coefficients)


class Factor(Protocol):
    """The posterior covariance of z, which is the inverse of I + D G D, or one that is near it."""

    @property
    def is_exact(self) -> bool:
        """Whether it is the inverse for the likelihood's `gram`. If not, draws need correcting."""
        ...

    @property
    def log_determinant(self) -> float:
        """Of the precision."""
        ...

    @property
    def variances(self) -> Floats:
        """The diagonal."""
        ...

    def solve(self, vectors: Floats) -> Floats:
        """The covariance times a vector, or times the columns of a matrix."""
        ...

    def covariance(self, indices: Ints) -> Floats:
        """The block for ascending indices of Gaussians that lie near one another."""
        ...

    def covariance_of(self, sums: sparse.csr_array) -> Floats:
        """That of the sums of z whose weights are these columns."""
        ...

    def scatter(self, normals: Floats) -> Floats:
        """Turn columns of standard normals into draws with this covariance."""
        ...


def factored(gram: Callable[[], Floats], std: Floats) -> Floats:
    """The Cholesky factor L of I + D G D, in the memory of a new `gram()`'s upper triangle."""
    for loading in LOADINGS:
        matrix = gram()
        matrix *= std
        matrix *= std[:, None]
        diagonal = np.einsum("ii->i", matrix)
        diagonal += 1 + loading * np.abs(diagonal)
        # The upper triangle of a C-ordered array is the lower of its Fortran-ordered transpose.
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return lower
    raise np.linalg.LinAlgError("the likelihood's precision is not positive semi-definite")


class DenseFactor:
    """The exact Cholesky factor L in one n × n array, and the inverse in another."""

    is_exact = True

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self._lower = factored(lambda: likelihood.gram(prior.basis), prior.std)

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

    def covariance_of(self, sums: sparse.csr_array) -> Floats:
        roots = solve_triangular(
            self._lower, sums.toarray("F"), lower=True, overwrite_b=True, check_finite=False
        )
        return roots.T @ roots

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
    limit: str = "full_for_memory"
    tolerance: float = TOLERANCE
    factorise_in_training: Callable[[Likelihood, Prior], Factor] | None = None

    @property
    def for_training(self) -> "Solver":
        factorise = self.factorise_in_training or self.factorise
        return replace(self, factorise=factorise, tolerance=TRAINING_TOLERANCE)


DENSE = Solver()


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A prior conditioned on the data; `whitened` is the posterior mean of z."""

    likelihood: Likelihood
    prior: Prior
    factor: Factor
    whitened: Floats
    tolerance: float = TOLERANCE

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
            return np.maximum(1 - self.factor.variances, 0)

    @property
    def log_evidence(self) -> float:
        """log p(data), less its value for an empty image."""
        fitted = float(np.vdot(self.image, self.likelihood.dirty))
        return 0.5 * (fitted - self.factor.log_determinant)

    def with_force(self, force: Floats) -> "Fit":
        """The fit with `force` added to D Φᵀ d, which is what a prior mean of z does."""
        return replace(self, whitened=self.whitened + self.solve(force))

    def chi2_between(self, other: "Fit") -> float:
        """How far apart the data see this image and that of another fit of the same prior."""
        change = other.whitened - self.whitened
        return float(change @ (self._precision_times(change) - change)) if change.any() else 0.0

    def solve(self, vector: Floats, share: float | None = None) -> Floats:
        """The exact posterior covariance of z times a vector, as it is `solved` for."""
        if self.factor.is_exact and self.likelihood.gram_is_exact:
            return self.factor.solve(vector)
        return solved(self._precision_times, self.factor.solve, vector, self.tolerance, share)

    def scatter(self, normals: Floats, settled: float = SETTLED) -> Floats:
        """Turn columns of standard normals into draws of z about its posterior mean.

        A sparse factor's are corrected until a step moves them by less than the share `settled`.
        """
        with blas_for(len(normals)):
            draws = self.factor.scatter(normals)
        if self.factor.is_exact:
            return draws
        return corrected_draws(draws, self.factor.solve, self._precision_times, settled)

    @cached_property
    def paired_draws(self) -> tuple[Floats, Floats]:
        """The factor's own draws, and the exact ones of the same normals. Always the same."""
        rng, wanted = np.random.default_rng(0), 1.0
        pairs: list[tuple[Floats, Floats]] = []
        while PAIRS_AT_ONCE * len(pairs) < wanted:
            normals = rng.standard_normal((len(self.whitened), PAIRS_AT_ONCE))
            own, exact = self.factor.scatter(normals), self.scatter(normals, PAIRS_SETTLED)
            pairs.append((own.astype(np.float32), exact.astype(np.float32)))
            moved = np.sum((exact - own) ** 2) / (self.determined.sum() + 1) / PAIRS_AT_ONCE
            wanted = min(PAIRED_DRAWS * moved / USUAL_CORRECTION**2, MOST_PAIRED_DRAWS)
            logger.debug("The draws were corrected by %.2g of their length", moved**0.5)
        own, exact = (np.hstack(each) for each in zip(*pairs, strict=True))
        return own, exact

    @cached_property
    def _precision_times(self) -> Precision:
        return Precision.of(self.likelihood, self.prior)


def solved(
    precision: Operator,
    covariance: Operator,
    vector: Floats,
    tolerance: float,
    share: float | None = None,
) -> Floats:
    """The inverse of `precision` times a vector, by conjugate gradients; `covariance` is near it.

    They end at an error of `tolerance`, or of `share` of the solution if that is less.
    """
    direction = covariance(vector)
    solution, residual = np.zeros_like(vector), vector.copy()
    error = float(residual @ direction)
    enough = min((share or RELATIVE_TOLERANCE) ** 2 * error, tolerance**2)
    for _ in range(CG_MAX_ITERATIONS):
        if error <= enough:
            break
        response = precision(direction)
        step = error / (direction @ response)
        solution += step * direction
        residual -= step * response
        correction = covariance(residual)
        error, previous = float(residual @ correction), error
        direction = correction + error / previous * direction
    else:
        logger.warning(
            "The solver stopped %.2g standard deviations short of the exact posterior; %s",
            *(error**0.5, advice("unconverged")),
        )
    return solution


def condition(
    likelihood: Likelihood, prior: Prior, solver: Solver = DENSE, start: Floats | None = None
) -> Fit:
    """Condition the prior on the data. A `start` near the mean of z shortens the iterations."""
    with blas_for(len(prior.std)):
        factor = solver.factorise(likelihood, prior)
    empty = Fit(
        likelihood=likelihood,
        prior=prior,
        factor=factor,
        whitened=0 * prior.std,
        tolerance=solver.tolerance,
    )
    force = prior.std * prior.basis.analyse(likelihood.dirty)
    if start is None or factor.is_exact:
        return empty.with_force(force)
    return replace(empty, whitened=start).with_force(force - Precision.of(likelihood, prior)(start))
