"""Parts of the sky that are too weak, or too fine, to be worth coefficients in the solve.

Each is white noise whose strength varies over the canvas, smoothed by one small stamp. The error
maps, the errors of sums and the draws are all exact for that form, so they agree.
"""

from dataclasses import dataclass
from math import ceil
from typing import Protocol

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.filters import KernelFilter
from brfp_radio.bayes.lattice import centre_of, precision_of, support_of

# A stamp reaches this many resolutions. The gaps in the uv coverage that it overlooks are those
# of wider scales, which the lattices stand for.
STAMP_REACH = 4.0


class ErrorTerm(Protocol):
    """A Gaussian of zero mean on the canvas, which is independent of the coefficients."""

    def variance(self, kernel: Floats) -> Floats:
        """Of each pixel, after convolving with `kernel`."""
        ...

    def covariance_times(self, weights: Floats) -> Floats: ...

    def scatter(self, rng: np.random.Generator) -> Floats:
        """A draw."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Grain:
    """White noise with the variance `power` at each pixel, convolved with a symmetric `stamp`."""

    power: Floats
    stamp: Floats

    @classmethod
    def conditioned(cls, power: Floats, sigma: float, psf: Floats, resolution: float) -> "Grain":
        """The posterior's scatter, for a prior that is white noise under a Gaussian of `sigma`.

        Where the prior's spectrum is K and the data's weight P, the posterior's is K / (1 + K P).
        That is taken where the prior is strongest.
        """
        reach = min(ceil(STAMP_REACH * resolution), min(psf.shape) // 2 - 1)
        offsets = np.arange(-reach, reach + 1)
        # Bohman's window has a positive transform, so the weight has no false zeros.
        angle = np.pi * np.abs(offsets) / (reach + 1)
        taper = ((np.pi - angle) * np.cos(angle) + np.sin(angle)) / np.pi
        middle = psf[centre_of(psf.shape, (len(offsets), len(offsets)))] * np.outer(taper, taper)
        weight = np.maximum(fft.fft2(fft.ifftshift(middle)).real, 0)
        falloff = np.exp(-((2 * np.pi * sigma * fft.fftfreq(len(offsets))) ** 2))
        prior = np.outer(falloff, falloff)
        posterior = prior / (1 + power.max() * prior * weight)
        # A sharp edge would show in the error maps around a bright source.
        fading = np.sin(np.pi * np.minimum(1 - np.abs(offsets) / (reach + 1), 0.5)) ** 2
        stamp = fft.fftshift(fft.ifft2(np.sqrt(posterior)).real) * np.outer(fading, fading)
        return cls(power=power, stamp=stamp)

    def variance(self, kernel: Floats) -> Floats:
        response = convolved(np.pad(self.stamp, len(kernel) // 2), kernel)
        return np.maximum(convolved(self.power, response**2), 0)

    def covariance_times(self, weights: Floats) -> Floats:
        """In the precision of the weights."""
        result, precision = np.zeros(weights.shape), precision_of(weights)
        if (box := support_of(weights, len(self.stamp))) and (most := self.power[box].max()):
            smooth = KernelFilter(self.stamp, result[box].shape, precision)
            share = (self.power[box] / most).astype(precision, copy=False)
            result[box] = most * smooth(share * smooth(weights[box]))
        return result

    def scatter(self, rng: np.random.Generator) -> Floats:
        return convolved(np.sqrt(self.power) * rng.standard_normal(self.power.shape), self.stamp)


def convolved(image: Floats, kernel: Floats) -> Floats:
    """The image convolved with a kernel, taking it as zero beyond its edges."""
    result = np.zeros(image.shape)
    if box := support_of(image, len(kernel) // 2):
        result[box] = KernelFilter(kernel, result[box].shape)(image[box])
    return result
