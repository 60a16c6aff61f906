"""The likelihood of Fourier samples of an image on a sphere: a convolution in three dimensions.

P x = Σ_ab g_a (P_a−b ⊛ g_b x), where g_a is plane a's share of each pixel, and P_d is the PSF
between planes that are d apart.
"""

from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.curvature import Curvature
from brfp_radio.bayes.data.likelihood import Convolution

# So many numbers are transformed at once, to stay in cache.
STRIP_SIZE = 2**18


@dataclass(frozen=True, kw_only=True, eq=False)
class CurvedConvolution(Convolution):
    """`psf` is P_0, which is P at the image's centre, and stands for it in `gram`.

    Attributes
    ----------
    further : ndarray, shape (planes − 1, 2 ny, 2 nx)
        P_1 and on, over `weight`.
    """

    curvature: Curvature
    further: Floats
    weight: float = 1.0
    # Over `weight`, so that rescaled copies share it.
    _spectra: list[Floats] = field(default_factory=list)

    gram_is_exact = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.further.shape != (len(self.curvature) - 1, *self.psf.shape):
            raise ValueError(f"the planes' PSFs have the wrong shape: {self.further.shape}")

    def apply(self, sky: Floats) -> Floats:
        (ny, nx), shares, spectrum = sky.shape, self.curvature.maps(sky.shape), self._spectrum()
        waves = np.empty((len(shares), ny, nx + 1), np.result_type(sky, np.complex64))
        for plane, share in zip(waves, shares, strict=True):
            plane[:] = fft.rfft(share.astype(sky.dtype, copy=False) * sky, 2 * nx)
        for columns in _strips(spectrum.shape):
            strip = fft.fft(fft.fft(waves[..., columns], 2 * ny, 1), len(spectrum), 0)
            strip *= spectrum[..., columns].astype(sky.dtype, copy=False)
            strip = fft.ifft(strip, axis=0, overwrite_x=True)[: len(shares)]
            waves[..., columns] = fft.ifft(strip, axis=1, overwrite_x=True)[:, :ny]
        result = np.zeros(sky.shape, sky.dtype)
        for plane, share in zip(waves, shares, strict=True):
            result += share * fft.irfft(plane, 2 * nx)[:, :nx]
        return self.weight * result

    def scaled(self, factor: float) -> "CurvedConvolution":
        other = copy(self)
        vars(other).update(
            dirty=factor * self.dirty, psf=factor * self.psf, weight=factor * self.weight
        )
        return other

    def _spectrum(self) -> Floats:
        """Of the PSFs together. It is real, since P_−d is P_d turned about its centre."""
        if not self._spectra:
            ny, nx = self.dirty.shape
            waves = np.empty((len(self.curvature), 2 * ny, nx + 1), complex)
            for plane, psf in zip(waves, (self.psf / self.weight, *self.further), strict=True):
                plane[:] = fft.rfft2(fft.ifftshift(psf))
            depth = fft.next_fast_len(2 * len(waves) - 1)
            spectrum = np.empty((depth, *waves.shape[1:]))
            for columns in _strips(spectrum.shape):
                spectrum[..., columns] = fft.hfft(waves[..., columns], depth, axis=0)
            self._spectra.append(spectrum)
        return self._spectra[0]


def _strips(shape: tuple[int, ...]) -> list[slice]:
    step = max(STRIP_SIZE // (shape[0] * shape[1]), 8)
    return [slice(start, start + step) for start in range(0, shape[2], step)]
