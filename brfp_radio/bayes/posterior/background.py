"""A weak stationary term under the whole image, for emission too faint to shape the prior.

Without it the error bar would be zero wherever nothing was detected. It adds to the errors
alone, independently of the rest: its posterior mean is nearly all noise, and only spoils the image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, centred_spectrum, filtered

# The term's width σ as a share of the resolution, and its strength: at the resolution, its error
# bar is then a third of the map noise.
SIGMA_SHARE = 0.22
STRENGTH = 0.53


@dataclass(frozen=True, kw_only=True, eq=False)
class Background:
    """White noise of `amplitude` (rms) per pixel, smoothed by a Gaussian of `sigma`."""

    data: Convolution
    amplitude: float
    sigma: float

    @classmethod
    def under(cls, data: Convolution, resolution: float) -> "Background":
        """The term for data whose main lobe is `resolution` pixels wide."""
        amplitude = STRENGTH * data.noise / resolution
        return cls(data=data, amplitude=amplitude, sigma=SIGMA_SHARE * resolution)

    def covariance_times(self, weights: Floats) -> Floats:
        return filtered(weights, self._spectrum)

    def variance(self, kernel: Floats) -> float:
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
        return float(2 * by_column.sum() - by_column[0] - by_column[-1]) / (ny * nx)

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
