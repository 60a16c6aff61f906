"""Σ Aᵀ S⁻¹ y for images with too many observations to factor S, by conjugate gradients.

They work with the kernel itself, so the result is exact whatever preconditions them. Each form is
scaled so that the residual's length bounds the error of any linear quantity, in units of its
posterior standard deviation.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import ImageCovariance

# Where conjugate gradients stop, in posterior standard deviations: for a mean, and for a draw.
MEAN_TOLERANCE, DRAW_TOLERANCE = 1e-4, 0.3
MAX_ITERATIONS = 10_000
# Noiseless values converge soon, if they are complete or the kernel is rough, or else never.
NOISELESS_ITERATIONS = 1000
# Multiplies each row of a matrix.
Operator = Callable[[Floats], Floats]


class NotConvergedError(InputError):
    """Conjugate gradients have used up their steps."""


class IterativeSolver(Protocol):
    def update(self, values: Floats, tolerance: float, steps: int | None = None) -> Floats:
        """Return Σ Aᵀ S⁻¹ y for each row y, to a tolerance in posterior standard deviations."""
        ...


def kronecker_solver(
    design: ImageDesign, prior: ImageCovariance, variance: Floats
) -> IterativeSolver:
    """Return a solver for any kernel, preconditioned in the eigenvectors of its two axes."""
    if len(design.pixels) and variance.all():
        return _OverModes(design, prior, variance)
    return OverValues(design, prior, variance, _AsIfComplete(design, prior, variance))


class OverValues:
    """Solves S α = y. `precondition` is near the inverse of S, in units of the values' noise."""

    def __init__(
        self, design: ImageDesign, prior: ImageCovariance, variance: Floats, precondition: Operator
    ) -> None:
        self._design, self._prior, self._variance = design, prior, variance
        self._unit, self._precondition = np.sqrt(variance + prior.nugget), precondition

    def update(self, values: Floats, tolerance: float, steps: int | None = None) -> Floats:
        steps = steps or (MAX_ITERATIONS if self._variance.all() else NOISELESS_ITERATIONS)
        solution = _solve(self._system, self._precondition, values / self._unit, tolerance, steps)
        return self._prior.apply(self._design.adjoint(solution / self._unit))

    def _system(self, scaled: Floats) -> Floats:
        weights = scaled / self._unit
        signal = self._design.apply(self._prior.apply(self._design.adjoint(weights)))
        return (signal + self._variance * weights) / self._unit


class _AsIfComplete:
    """The inverse that S would have if nothing were missing, in units of the noise."""

    def __init__(self, design: ImageDesign, prior: ImageCovariance, variance: Floats) -> None:
        self._design, usual_noise = design, np.median(variance)
        self._down, self._across = (
            np.linalg.eigh(np.sum(side, axis=0))[1] for side in zip(*prior.terms, strict=True)
        )
        self._spectrum = usual_noise + sum(
            np.outer(_along(self._down, y), _along(self._across, x)) for y, x in prior.factors
        )
        power = prior.spectrum_moments(design.plane)[0] / 2
        expected = design.at_sites(cells=power, pixels=prior.variance)
        unit = np.sqrt(variance + prior.nugget)
        self._balance = unit * np.sqrt((expected + usual_noise) / (expected + variance))

    def __call__(self, scaled: Floats) -> Floats:
        modes = self._down.T @ self._design.adjoint(self._balance * scaled) @ self._across
        image = self._down @ (modes / self._spectrum) @ self._across.T
        return self._balance * self._design.apply(image)


class _OverModes:
    """Solves (I + Rᵀ Aᵀ Λ⁻¹ A R) z = Rᵀ Aᵀ Λ⁻¹ y, with Σ = R Rᵀ, preconditioned by its diagonal."""

    def __init__(self, design: ImageDesign, prior: ImageCovariance, variance: Floats) -> None:
        self._design, self._prior, self._variance = design, prior, variance
        weights = np.zeros(design.plane.shape)
        weights.flat[design.cells] = 1 / variance[: len(design.cells)]
        per_pixel = np.sum(design.is_pixel / variance) / weights.size
        by_row, by_column = design.plane.waves
        seen = [
            (np.abs(by_row @ down) ** 2).T @ weights @ np.abs(by_column @ across) ** 2 + per_pixel
            for down, _, across in prior.modes
        ]
        self._diagonal = 1 + np.array([std**2 for _, std, _ in prior.modes]) * seen

    def update(self, values: Floats, tolerance: float, steps: int | None = None) -> Floats:
        diagonal, steps = self._diagonal.ravel(), steps or MAX_ITERATIONS
        modes = _solve(self._system, lambda z: z / diagonal, self._pull(values), tolerance, steps)
        return self._image(modes)

    def _image(self, modes: Floats) -> Floats:
        return self._prior.synthesise(modes.reshape(-1, *self._diagonal.shape).swapaxes(0, 1))

    def _pull(self, values: Floats) -> Floats:
        modes = self._prior.analyse(self._design.adjoint(values / self._variance))
        return modes.swapaxes(0, 1).reshape(len(values), -1)

    def _system(self, modes: Floats) -> Floats:
        return modes + self._pull(self._design.apply(self._image(modes)))


def _along(vectors: Floats, matrix: Floats) -> Floats:
    """vᵀ matrix v for each column."""
    return np.maximum(np.sum(vectors * (matrix @ vectors), axis=0), 0)


def _solve(
    system: Operator, precondition: Operator, right: Floats, tolerance: float, steps: int
) -> Floats:
    """Solve for each row of `right`. SciPy takes one at a time, and sparse solves favour many."""
    solution, rows, residual = np.zeros(right.shape), np.arange(len(right)), right
    direction, overlap = np.zeros(right.shape), np.ones((len(right), 1))
    for _ in range(steps):
        if not (is_open := ~(np.linalg.norm(residual, axis=1) <= tolerance)).any():
            return solution
        if not is_open.all():
            rows, residual, direction, overlap = (
                each[is_open] for each in (rows, residual, direction, overlap)
            )
        correction = precondition(residual)
        overlap, previous = np.vecdot(residual, correction)[:, None], overlap
        direction = correction + overlap / previous * direction
        response = system(direction)
        step = overlap / np.vecdot(direction, response)[:, None]
        solution[rows] += step * direction
        residual = residual - step * response
    raise NotConvergedError(
        f"the posterior did not converge in {steps:,} steps: the noise is too small "
        "for this many observations. Raise it, say to 1% of the kernel's sigma, or take a "
        "rougher kernel, such as Matern()"
    )
