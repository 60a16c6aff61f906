"""The Gaussian posterior of the coefficients.

The prior is c = m + D z with z ~ N(0, I). The posterior of z then has the precision I + D G D,
where G = Φᵀ P Φ, and the precision times its mean is D Φᵀ(d − P Φ m).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve, lapack

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.likelihood import Likelihood


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """Independent Gaussian coefficients on a basis; `mean` and `std` have one entry for each."""

    basis: Basis
    mean: Floats
    std: Floats


class Factor(Protocol):
    """The precision I + D G D, factored."""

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
    """The exact Cholesky factor L, in one n × n array."""

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        # The Gram matrix is positive semi-definite only to the accuracy of the PSF. At a dynamic
        # range where that shows, a slightly heavier diagonal restores it.
        for loading in (0.0, 1e-8, 1e-6, 1e-4, 1e-2):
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
        return cho_solve((self._lower, True), vectors, check_finite=False)

    def covariance(self, indices: Ints) -> Floats:
        upper = self._inverse[np.ix_(indices, indices)]
        return upper + np.triu(upper, 1).T

    def scatter(self, normals: Floats) -> Floats:
        return self._root.T @ normals

    @cached_property
    def _root(self) -> Floats:
        """L⁻¹."""
        return lapack.dtrtri(self._lower, lower=True)[0] if self._lower.size else self._lower

    @cached_property
    def _inverse(self) -> Floats:
        return lapack.dlauum(self._root, lower=True)[0].T


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A prior conditioned on the data.

    Attributes
    ----------
    whitened : ndarray, shape (n,)
        The posterior mean of z.
    log_evidence : float
        log p(data), less its value for an empty image.
    """

    prior: Prior
    factor: Factor
    whitened: Floats
    log_evidence: float

    @property
    def coefficients(self) -> Floats:
        return self.prior.mean + self.prior.std * self.whitened

    @cached_property
    def image(self) -> Floats:
        """The posterior mean on the canvas."""
        return self.prior.basis.synthesise(self.coefficients)

    @property
    def determined(self) -> Floats:
        """How far the data, rather than the prior, set each coefficient: from 0 to 1."""
        return 1 - self.factor.variances


def condition(likelihood: Likelihood, prior: Prior) -> Fit:
    """Condition the prior on the data."""
    residual, log_likelihood_of_mean = likelihood.dirty, 0.0
    if prior.mean.any():
        expected = prior.basis.synthesise(prior.mean)
        residual = likelihood.dirty - likelihood.apply(expected)
        log_likelihood_of_mean = 0.5 * float(np.vdot(expected, likelihood.dirty + residual))
    factor = DenseFactor(likelihood, prior)
    pull = prior.std * prior.basis.analyse(residual)
    whitened = factor.solve(pull)
    log_evidence = log_likelihood_of_mean + 0.5 * (float(pull @ whitened) - factor.log_determinant)
    return Fit(prior=prior, factor=factor, whitened=whitened, log_evidence=log_evidence)
