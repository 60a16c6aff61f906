"""The evidence log N(Y; A m, A Σ Aᵀ + Λ) of linear observations, and its gradient."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from math import log, pi
from typing import Protocol, Self

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.pairs.kernels import Kernel

# The prior holds a white part of this share of its variance. Smooth kernels are singular to
# rounding; with it in the prior, not in the noise, noiseless values are still met exactly.
NUGGET = 1e-9
# A value that the others predict to this share of its variance leaves only rounding in the factor.
ROUNDING = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """The observed real numbers Y, with independent noise.

    Attributes
    ----------
    values : ndarray, shape (m,)
        Y, less the part of the prior mean that was given.
    level : ndarray, shape (m,)
        What a constant signal of one would give; zero where no constant is to be trained.
    variance : ndarray, shape (m,)
        The known noise.
    shares : ndarray, shape (m, unknown noises)
        How much of each unknown noise variance a value has.
    """

    values: Floats
    level: Floats
    variance: Floats
    shares: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Ints) -> Self:
        return replace(self, **{name: array[rows] for name, array in vars(self).items()})

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})

    @property
    def is_exact(self) -> Bools:
        """Which values are noiseless."""
        return (self.variance == 0) & ~self.shares.any(axis=1)

    def noise_variance(self, noises: Floats) -> Floats:
        """The diagonal of Λ, given the standard deviations that were unknown."""
        return self.variance + self.shares @ noises**2

    def best_level(self, solved_level: Floats) -> float:
        """The constant mean of the highest evidence, given S⁻¹ level."""
        information = solved_level @ self.level
        return float(solved_level @ self.values / information) if information > 0 else 0.0

    def varying(self) -> Floats:
        """The values, less the constant that fits them best by least squares."""
        return self.values - self.best_level(self.level) * self.level


class Design(Protocol):
    """Observations, with what their operator A does to a kernel."""

    @property
    def readings(self) -> Readings: ...

    def covariance(self, kernel: Kernel) -> Floats:
        """A Σ Aᵀ, as a new array."""
        ...

    def gradient(self, kernel: Kernel, weights: Floats) -> Floats:
        """The derivative of Σ weights ∘ (A Σ Aᵀ) by the logarithm of each kernel parameter."""
        ...


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """A kernel with all its parameters, and the standard deviations of the unknown noises."""

    kernel: Kernel
    noises: Floats


class Evidence:
    """S = A Σ Aᵀ + Λ of one model, factored. Raises LinAlgError if it is singular to rounding."""

    def __init__(self, design: Design, model: Hyperparameters) -> None:
        self._design, self._model = design, model
        readings = design.readings
        system = design.covariance(model.kernel)
        system[np.diag_indices_from(system)] += readings.noise_variance(model.noises)
        least = ROUNDING * system.diagonal()
        self._root, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
        if failed or (self._root.diagonal() ** 2 < least).any():
            raise np.linalg.LinAlgError("the observations' covariance is not positive definite")
        self.level = readings.best_level(self.solve(readings.level))
        self._residual = readings.values - self.level * readings.level
        self.weights = self.solve(self._residual)

    def solve(self, right: Floats) -> Floats:
        """S⁻¹ right."""
        return cho_solve((self._root, True), right, check_finite=False)

    def whiten(self, right: Floats) -> Floats:
        """L⁻¹ right, where S = L Lᵀ."""
        return solve_triangular(self._root, right, lower=True, check_finite=False)

    def inverse_root(self) -> Floats:
        """L⁻¹."""
        return lapack.dtrtri(self._root, lower=True)[0]

    @cached_property
    def log(self) -> float:
        """The logarithm of the evidence, at the best constant mean."""
        misfit = self._residual @ self.weights + len(self.weights) * log(2 * pi)
        return float(-misfit / 2 - np.log(self._root.diagonal()).sum())

    def gradient(self) -> Floats:
        """d log / d log θ = ½ Σ (ααᵀ − S⁻¹) ∘ dS, for the kernel's parameters, then the noises."""
        # dS is symmetric, so twice one triangle of the inverse stands for all of it.
        weights = lapack.dpotri(self._root, lower=True)[0].T
        weights *= -2
        weights[np.diag_indices_from(weights)] /= 2
        weights += np.outer(self.weights, self.weights)
        by_noise = self._model.noises**2 * (weights.diagonal() @ self._design.readings.shares)
        return np.concatenate([self._design.gradient(self._model.kernel, weights) / 2, by_noise])


@contextmanager
def refusing_singular() -> Iterator[None]:
    """Report a failure to factor S as the fault of the input that it is."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise InputError(
            "the observations' covariance is singular to rounding: they are redundant, and their "
            "noise is too small beside the kernel's sigma. Raise the noise, or set it to zero"
        ) from None
