"""Convolution by a PSF or a small kernel, without wrapping, through FFTs."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.coarse import coarse_grid, highest_frequency
from brfp_radio.bayes.lattice import precision_of, resized
from brfp_radio.runtime.threads import threads_for

# What each thread transforms at once, to stay in cache.
STRIP_PIXELS, LEAST_LINES = 2**16, 32
# About what the FFTs' rounding leaves in single precision.
SINGLE_ACCURACY = 1e-6


class Filter:
    """Convolves images of one shape by a PSF of even sides, scaled to a peak of one.

    In single precision it works on a coarser grid, if the PSF's fringes allow. That needs the PSF
    a little beyond the image's own size. Where it ends sooner, the outermost pixels of the canvas's
    margin miss some sidelobes of those at the opposite edge.
    """

    def __init__(self, psf: Floats, shape: tuple[int, ...], precision: type[np.floating]) -> None:
        self._coarse, middle = None, (len(psf) // 2, psf.shape[1] // 2)
        peak = psf[middle] or 1.0
        if precision is np.float32:
            highest = highest_frequency(psf, SINGLE_ACCURACY)
            self._coarse = coarse_grid(shape, highest, SINGLE_ACCURACY)
        if self._coarse:
            step, shape = self._coarse.step, self._coarse.shape
            psf = psf[tuple(slice(at % step, 2 * at - at % step, step) for at in middle)]
        psf = resized(psf, tuple(2 * fft.next_fast_len(side, real=True) for side in shape))
        self._spectrum = (centred_spectrum(psf) / peak).astype(precision, copy=False)

    def __call__(self, image: Floats, peak: float = 1.0) -> Floats:
        coarse = self._coarse
        result = filtered(coarse.gathered(image) if coarse else image, self._spectrum)
        result *= peak
        return coarse.interpolated(result) if coarse else result


class Filters:
    """A PSF's `Filter` in each precision, made on first use. Its multiples can share them."""

    def __init__(self) -> None:
        self._made: dict[type[np.floating], Filter] = {}

    def apply(self, psf: Floats, image: Floats) -> Floats:
        """The convolution, in the image's precision. All images must have one shape."""
        precision = precision_of(image)
        if not image.any():
            return np.zeros(image.shape, precision)
        if precision not in self._made:
            self._made[precision] = Filter(psf, image.shape, precision)
        return self._made[precision](image, float(psf[len(psf) // 2, psf.shape[1] // 2]))


class Smoother:
    """Convolves images of one shape by a small kernel with an odd side."""

    def __init__(
        self, kernel: Floats, shape: tuple[int, ...], precision: type[np.floating] = np.float64
    ) -> None:
        self._precision, offsets = precision, np.arange(len(kernel)) - len(kernel) // 2
        height, width = (
            2 * fft.next_fast_len((max(side + offsets[-1], len(kernel)) + 1) // 2, real=True)
            for side in shape
        )
        # Rows of zeros need no transform along them.
        rows = np.zeros((len(kernel), width), precision)
        rows[:, offsets] = kernel
        spectrum = np.zeros((height, width // 2 + 1), np.result_type(precision, np.complex64))
        spectrum[offsets] = fft.rfft(rows, axis=1)
        self._spectrum = fft.fft(spectrum, axis=0, overwrite_x=True)

    def __call__(self, image: Floats) -> Floats:
        return filtered(image.astype(self._precision, copy=False), self._spectrum)


def filtered(image: Floats, spectrum: Floats) -> Floats:
    """Convolve by the kernel whose real FFT is `spectrum`, on even sides that leave it room."""
    (ny, nx), height, width = image.shape, len(spectrum), 2 * spectrum.shape[1] - 2
    # One axis at a time, so that the padding is never stored, and in strips that stay in cache.
    transform = np.zeros((ny, spectrum.shape[1]), np.result_type(image, np.complex64))
    result = np.empty((ny, nx), transform.real.dtype)
    with fft.set_workers(threads_for(image.size)):
        for rows in _strips(ny, width):
            if image[rows].any():
                transform[rows] = fft.rfft(image[rows], width, axis=1)
        for columns in _strips(spectrum.shape[1], height):
            strip = fft.fft(transform[:, columns], height, axis=0)
            strip *= spectrum[:, columns]
            transform[:, columns] = fft.ifft(strip, axis=0, overwrite_x=True)[:ny]
        for rows in _strips(ny, width):
            result[rows] = fft.irfft(transform[rows], width, axis=1)[:, :nx]
    return result


def centred_spectrum(psf: Floats) -> Floats:
    """The real part of the real FFT of an array with even sides, about its centre."""
    transform = fft.fft(fft.rfft(psf, axis=1), axis=0, overwrite_x=True)
    down, across = (1.0 - 2 * (np.arange(side) % 2) for side in transform.shape)
    spectrum = transform.real * across
    spectrum *= down[:, None]
    return spectrum


def _strips(count: int, length: int) -> Iterator[slice]:
    """Slices that share out `count` lines of this length."""
    step = max(STRIP_PIXELS * fft.get_workers() // length, LEAST_LINES)
    return (slice(start, start + step) for start in range(0, count, step))
