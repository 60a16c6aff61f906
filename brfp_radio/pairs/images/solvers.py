"""Σ Aᵀ S⁻¹ y for images with too many observations to factor S, by conjugate gradients.

Both forms below are scaled so that the residual's length bounds the error of any linear quantity,
in units of its posterior standard deviation.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import ImageCovariance

MAX_ITERATIONS = 10_000
# Noiseless values converge soon, if they are complete or the kernel is rough, or else never.
NOISELESS_ITERATIONS = 1000
Operator = Callable[[Floats], Floats]
# From values, and a tolerance in posterior standard deviations, to the image Σ Aᵀ S⁻¹ values.
Update = Callable[[Floats, float], Floats]


def iterative_solver(design: ImageDesign, prior: ImageCovariance, variance: Floats) -> Update:
    """The form that takes fewer steps for these observations."""
    form = _OverModes if len(design.pixels) and variance.all() else _OverValues
    return form(design, prior, variance).update


class _OverValues:
    """Solves S α = y, preconditioned by the inverse that S would have if nothing were missing."""

    def __init__(self, design: ImageDesign, prior: ImageCovariance, variance: Floats) -> None:
        self._design, self._prior, self._variance = design, prior, variance
        self._unit = np.sqrt(variance + prior.nugget)
        usual_noise = np.median(variance)
        self._down, self._across = (
            np.linalg.eigh(np.sum(side, axis=0))[1] for side in zip(*prior.terms, strict=True)
        )
        self._spectrum = usual_noise + sum(
            np.outer(_along(self._down, y), _along(self._across, x)) for y, x in prior.factors
        )
        power = prior.spectrum_moments(design.plane)[0] / 2
        expected = design.at_sites(cells=power, pixels=prior.variance)
        self._balance = self._unit * np.sqrt((expected + usual_noise) / (expected + variance))

    def update(self, values: Floats, tolerance: float) -> Floats:
        steps = MAX_ITERATIONS if self._variance.all() else NOISELESS_ITERATIONS
        solution = _solve(self._system, self._precondition, values / self._unit, tolerance, steps)
        return self._prior.apply(self._design.adjoint(solution / self._unit))

    def _system(self, scaled: Floats) -> Floats:
        weights = scaled / self._unit
        signal = self._design.apply(self._prior.apply(self._design.adjoint(weights)))
        return (signal + self._variance * weights) / self._unit

    def _precondition(self, scaled: Floats) -> Floats:
        modes = self._down.T @ self._design.adjoint(self._balance * scaled) @ self._across
        image = self._down @ (modes / self._spectrum) @ self._across.T
        return self._balance * self._design.apply(image)


class _OverModes:
    """Solves (I + Rᵀ Aᵀ Λ⁻¹ A R) z = Rᵀ Aᵀ Λ⁻¹ y, with Σ = R Rᵀ, preconditioned by its diagonal."""

    def __init__(self, design: ImageDesign, prior: ImageCovariance, variance: Floats) -> None:
        self._design, self._prior, self._variance = design, prior, variance
        weights = np.zeros(design.plane.shape)
        weights.flat[design.cells] = 1 / variance[: len(design.cells)]
        per_pixel = np.sum(design.at_sites(cells=0 * weights, pixels=1) / variance) / weights.size
        by_row, by_column = design.plane.waves
        seen = [
            (np.abs(by_row @ down) ** 2).T @ weights @ np.abs(by_column @ across) ** 2 + per_pixel
            for down, _, across in prior.modes
        ]
        self._diagonal = 1 + np.array([std**2 for _, std, _ in prior.modes]) * seen

    def update(self, values: Floats, tolerance: float) -> Floats:
        diagonal = self._diagonal.ravel()
        modes = _solve(
            self._system, lambda z: z / diagonal, self._pull(values), tolerance, MAX_ITERATIONS
        )
        return self._image(modes)

    def _image(self, modes: Floats) -> Floats:
        return self._prior.synthesise(modes.reshape(self._diagonal.shape))

    def _pull(self, values: Floats) -> Floats:
        return self._prior.analyse(self._design.adjoint(values / self._variance)).ravel()

    def _system(self, modes: Floats) -> Floats:
        return modes + self._pull(self._design.apply(self._image(modes)))


def _along(vectors: Floats, matrix: Floats) -> Floats:
    """vᵀ matrix v for each column."""
    return np.maximum(np.sum(vectors * (matrix @ vectors), axis=0), 0)


def _solve(
    system: Operator, precondition: Operator, right: Floats, tolerance: float, steps: int
) -> Floats:
    matrix, inverse = (
        LinearOperator((len(right), len(right)), each, dtype=float)
        for each in (system, precondition)
    )
    solution, failed = cg(matrix, right, rtol=0, atol=tolerance, maxiter=steps, M=inverse)
    if failed:
        raise InputError(
            f"the posterior did not converge in {steps:,} steps: the noise is too small "
            "for this many observations. Raise it, say to 1% of the kernel's sigma, or take a "
            "rougher kernel, such as Matern()"
        )
    return solution
