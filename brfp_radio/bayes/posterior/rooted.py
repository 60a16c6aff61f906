"""One plane of a posterior that several planes share, held as a root of its covariance.

The errors of a plane's coefficients are `root @ g`, for standard normals g that are the same in all
the planes. So sums over planes need only add the planes' rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.solvers.solver import Fit, Prior

# A root of so many columns gives a standard deviation to 3.5%, or better.
COLUMNS = 400


@dataclass(frozen=True, eq=False)
class RootFactor:
    """The covariance R Rᵀ, for a root R of shape (coefficients, columns)."""

    root: Floats

    is_exact = True
    log_determinant = np.nan

    @cached_property
    def variances(self) -> Floats:
        return np.einsum("ik,ik->i", self.root, self.root).astype(float)

    def solve(self, vectors: Floats) -> Floats:
        return (self.root @ (self.root.T @ vectors.astype(self.root.dtype))).astype(float)

    def covariance(self, indices: Ints) -> Floats:
        rows = self.root[indices].astype(float)
        return rows @ rows.T

    def covariance_of(self, sums: sparse.csr_array) -> Floats:
        rows = sums.T @ self.root
        return rows @ rows.T

    def scatter(self, normals: Floats) -> Floats:
        square = self._narrow
        return square @ normals[: square.shape[1]]

    @cached_property
    def _narrow(self) -> Floats:
        """A root with no more columns than rows."""
        if 0 < len(self.root) < self.root.shape[1]:
            return np.transpose(np.linalg.qr(self.root.T, mode="r"))
        return self.root[:, : len(self.root)]


@dataclass(frozen=True, kw_only=True, eq=False)
class RootedFit(Fit):
    """`likelihood` is the plane's own, which the covariance is not made from.

    `shares` are the degrees of freedom that the plane's data give to each coefficient.
    """

    factor: RootFactor
    shares: Floats

    @classmethod
    def of(
        cls, likelihood: Likelihood, basis: Basis, mean: Floats, root: Floats, shares: Floats
    ) -> "RootedFit":
        """From the coefficients' own mean and root."""
        prior = Prior(basis=basis, std=np.ones(len(basis)))
        factor = RootFactor(root)
        return cls(likelihood=likelihood, prior=prior, factor=factor, whitened=mean, shares=shares)

    @property
    def root(self) -> Floats:
        """Of the coefficients: shape (coefficients, `COLUMNS`)."""
        return self.factor.root * self.prior.std[:, None].astype(np.float32)

    @cached_property
    def determined(self) -> Floats:
        return self.shares

    def solve(self, vector: Floats, share: float | None = None) -> Floats:
        return self.factor.solve(vector)
