"""Convolution by a PSF or a small kernel, without wrapping, through FFTs."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.coarse import coarse_grid, fading, highest_frequency
from brfp_radio.bayes.lattice import precision_of, resized
from brfp_radio.runtime.threads import threads_for

# What each thread transforms at once, to stay in cache.
STRIP_PIXELS, LEAST_LINES = 2**16, 32
# About what the FFTs' rounding leaves in single precision.
SINGLE_ACCURACY = 1e-6


class Filter:
    """Convolves images of one shape by a PSF of even sides.

    In single precision it leaves out the frequencies that the PSF lacks: by working on a coarser
    grid, or else by fading the PSF's last columns and skipping most of its spectrum's. Either way,
    pixels in the canvas's margin miss some sidelobes of those in the opposite margin.
    """

    def __init__(self, psf: Floats, shape: tuple[int, ...], precision: type[np.floating]) -> None:
        middle, is_single = (len(psf) // 2, psf.shape[1] // 2), precision is np.float32
        highest = highest_frequency(psf, SINGLE_ACCURACY) if is_single else 0.5
        self._coarse = coarse_grid(shape, highest, SINGLE_ACCURACY)
        if self._coarse:
            step, shape = self._coarse.step, self._coarse.shape
            psf = psf[tuple(slice(at % step, 2 * at - at % step, step) for at in middle)]
        # A mosaic's view is cut from a larger window, and has no margin.
        elif middle == shape and (faded := fading(shape[1], highest, SINGLE_ACCURACY)):
            psf, highest = psf * faded[0], faded[1]
        else:
            highest = 0.5
        psf = resized(psf, tuple(2 * fft.next_fast_len(side, real=True) for side in shape))
        self._width = psf.shape[1]
        spectrum = centred_spectrum(psf, None if self._coarse else int(highest * self._width) + 1)
        # So that single precision serves whatever the unit of the data.
        self._unit = float(np.abs(spectrum[:, 0]).max()) or 1.0
        self._spectrum = (spectrum / self._unit).astype(precision, copy=False)

    def __call__(self, image: Floats, factor: float) -> Floats:
        coarse = self._coarse
        result = filtered(coarse.gathered(image) if coarse else image, self._spectrum, self._width)
        result *= factor * self._unit
        return coarse.interpolated(result) if coarse else result


@dataclass(frozen=True, eq=False)
class Filters:
    """A PSF's `Filter` in each precision, made on first use. Its multiples share them."""

    _weight: float = 1.0
    # Each with the weight at which it was made.
    _made: dict[type[np.floating], tuple[Filter, float]] = field(default_factory=dict)

    def scaled(self, factor: float) -> "Filters":
        return Filters(factor * self._weight, self._made)

    def apply(self, psf: Floats, image: Floats) -> Floats:
        """The convolution, in the image's precision. All images must have one shape."""
        precision = precision_of(image)
        if not image.any():
            return np.zeros(image.shape, precision)
        if precision not in self._made:
            self._made[precision] = Filter(psf, image.shape, precision), self._weight
        convolve, weight = self._made[precision]
        return convolve(image, self._weight / weight)


class KernelFilter:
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


def filtered(image: Floats, spectrum: Floats, width: int | None = None) -> Floats:
    """Convolve by the kernel whose real FFT is `spectrum`, on even sides that leave it room.

    If that `width` is given, the spectrum may lack its last columns.
    """
    (ny, nx), (height, kept) = image.shape, spectrum.shape
    width = width or 2 * kept - 2
    # One axis at a time, so that the padding is never stored, and in strips that stay in cache.
    transform = np.zeros((ny, kept), np.result_type(image, np.complex64))
    result = np.empty((ny, nx), transform.real.dtype)
    with fft.set_workers(threads_for(image.size)):
        for rows in _strips(ny, width):
            if image[rows].any():
                transform[rows] = fft.rfft(image[rows], width, axis=1)[:, :kept]
        for columns in _strips(kept, height):
            strip = fft.fft(transform[:, columns], height, axis=0)
            strip *= spectrum[:, columns]
            transform[:, columns] = fft.ifft(strip, axis=0, overwrite_x=True)[:ny]
        for rows in _strips(ny, width):
            result[rows] = fft.irfft(transform[rows], width, axis=1)[:, :nx]
    return result


def centred_spectrum(psf: Floats, columns: int | None = None) -> Floats:
    """The real part of the real FFT of an array with even sides, about its centre."""
    transform = fft.fft(fft.rfft(psf, axis=1)[:, :columns], axis=0, overwrite_x=True)
    down, across = (1.0 - 2 * (np.arange(side) % 2) for side in transform.shape)
    spectrum = transform.real * across
    spectrum *= down[:, None]
    return spectrum


def _strips(count: int, length: int) -> Iterator[slice]:
    """Slices that share out `count` lines of this length."""
    step = max(STRIP_PIXELS * fft.get_workers() // length, LEAST_LINES)
    return (slice(start, start + step) for start in range(0, count, step))
