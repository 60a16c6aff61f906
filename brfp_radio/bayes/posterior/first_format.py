"""The two terms that format 1 of the saved posterior adds to the errors, but does not store.

They are part of that format, so nothing here may change: see docs/posterior-file.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import pi, sqrt

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.filters import centred_spectrum, filtered
from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.lattice import gaussian, smoothed
from brfp_radio.bayes.solvers.solver import Prior

# The texture has this share of the first term's prior variance, and is white noise under a
# difference of Gaussians of these shares of its σ.
VARIANCE_SHARE, NARROW, WIDE = 0.08, 0.35, 0.7


@dataclass(frozen=True, kw_only=True, eq=False)
class Background:
    """White noise of `amplitude` (rms) per pixel, smoothed by a Gaussian of `sigma`."""

    data: Convolution
    amplitude: float
    sigma: float

    def covariance_times(self, weights: Floats) -> Floats:
        return filtered(weights, self._spectrum)

    def variance(self, kernel: Floats) -> Floats:
        """The posterior variance of the term convolved with `kernel`, the same at every pixel."""
        ny, nx = self.data.psf.shape
        # The kernel's autocorrelation meets the term's at only a few lags: a sum beats an FFT.
        size = 2 * len(kernel) - 1
        overlap = fft.irfft2(np.abs(fft.rfft2(kernel, (size, size))) ** 2, (size, size))
        turns = 2 * np.pi * fft.fftfreq(size, 1 / size)
        down, across = (np.outer(turns, each) for each in (fft.fftfreq(ny), fft.rfftfreq(nx)))
        even, odd = (
            np.einsum("ij,ij->j", wave(down) @ self._spectrum, overlap @ wave(across))
            for wave in (np.cos, np.sin)
        )
        by_column = even - odd
        # A real FFT leaves out the mirror of every column but its first and last.
        total = 2 * by_column.sum() - by_column[0] - by_column[-1]
        return np.broadcast_to(total / (ny * nx), self.data.dirty.shape)

    def scatter(self, rng: np.random.Generator) -> Floats:
        """A draw about the posterior mean."""
        ny, nx = self.data.dirty.shape
        white = fft.rfft2(rng.standard_normal(self.data.psf.shape))
        return fft.irfft2(white * np.sqrt(self._spectrum), self.data.psf.shape)[:ny, :nx]

    @cached_property
    def _spectrum(self) -> Floats:
        """The posterior's power spectrum, K / (1 + K P)."""
        ny, nx = self.data.psf.shape
        # Tapering the PSF with the canvas's autocorrelation keeps its transform from ringing.
        down, across = (1 - np.abs(np.arange(n) - n // 2) / (n // 2) for n in (ny, nx))
        spectrum = np.maximum(centred_spectrum(self.data.psf * down[:, None] * across), 0)
        down, across = (
            self.amplitude * np.exp(-((2 * np.pi * self.sigma * frequency) ** 2))
            for frequency in (fft.fftfreq(ny), fft.rfftfreq(nx))
        )
        prior = np.outer(down, across)
        spectrum *= prior
        spectrum += 1
        return np.divide(prior, spectrum, out=spectrum)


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
