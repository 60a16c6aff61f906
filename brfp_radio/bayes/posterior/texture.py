"""Structure finer than the finest lattice, which the data cannot see and the mean leaves out.

A sky that is rough at the finest scale is rough below it too. So the octave below gets a share of
the finest lattice's prior variance. It has no flux, and so adds to the error of single pixels, but
hardly to that of a beam or a region.
"""

from dataclasses import replace
from math import pi, sqrt

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import gaussian, smoothed
from brfp_radio.bayes.solvers.solver import Prior

# The share at which pixel intervals hold on clumpy skies, and are not far too wide on smooth ones.
VARIANCE_SHARE = 0.08
# The texture is white noise under a difference of Gaussians of these shares of the finest σ.
NARROW, WIDE = 0.35, 0.7


class Texture:
    """The term for a prior whose first term is its finest lattice; zero if it has no lattice."""

    def __init__(self, prior: Prior) -> None:
        variance, self._sigma = np.zeros(prior.basis.shape), 1.0
        if prior.basis.terms and (finest := prior.basis.terms[0]).sigma:
            self._sigma = finest.sigma
            # The square of a Gaussian is a Gaussian that is narrower by √2.
            squares = replace(finest, sigma=finest.sigma / sqrt(2))
            squares.add_to(variance, prior.std[: len(finest)] ** 2 / (4 * pi * finest.sigma**2))

        self._amplitude = np.sqrt(VARIANCE_SHARE * variance / self._power_under(np.ones((1, 1))))

    def variance(self, kernel: Floats) -> Floats:
        """The variance on the canvas after convolving with `kernel`."""
        return self._amplitude**2 * self._power_under(kernel)

    def covariance_times(self, weights: Floats) -> Floats:
        return self._amplitude * self._filtered(self._filtered(self._amplitude * weights))

    def scatter(self, rng: np.random.Generator) -> Floats:
        """A draw on the canvas."""
        return self._amplitude * self._filtered(rng.standard_normal(self._amplitude.shape))

    def _filtered(self, image: Floats) -> Floats:
        return smoothed(image, NARROW * self._sigma) - smoothed(image, WIDE * self._sigma)

    def _power_under(self, kernel: Floats) -> float:
        padded = np.pad(kernel, len(gaussian(WIDE * self._sigma)))
        return float(np.sum(self._filtered(padded) ** 2))
