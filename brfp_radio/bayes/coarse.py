"""A coarser grid for Fourier sums, since pixels are usually far finer than the finest fringe.

Every wave up to some frequency is interpolated from its samples on that grid, by one separable
matrix S. So a sum of such waves is S times its coarse image, a sky x has the visibilities of the
coarse sky Sᵀx, and a convolution by their PSF is S P Sᵀ.
"""

from functools import lru_cache
from math import ceil, log10, pi

import numpy as np
from scipy import fft, special

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import BLOCK_PIXELS, Sampler, precision_of

# The waves take up at most this share of the coarse grid's band. The rest keeps S short.
FILLED = 0.7
# Frequencies are rounded up to a multiple of this, so that much the same samples share one grid.
ROUNDING = 0.005
# S reaches up to 13 steps. So many pixels for each step, and this longest step, keep that within
# the canvas's margin; and on smaller images interpolating takes as long as it saves.
PIXELS_PER_STEP, LONGEST_STEP = 100, 8
# A PSF fades over an eighth of the side, or this many pixels: the canvas's margin is no less.
LONGEST_FADE = 128
# The sidelobes of this Kaiser window are below 1e-8.
KAISER = 20.0


class CoarseGrid:
    """Every `step`th row and column through an image's centre, out to a little beyond its edges."""

    def __init__(self, shape: tuple[int, ...], step: int, highest: float, accuracy: float) -> None:
        profile = _interpolator(step, highest, accuracy)
        self.step, self._fine = step, shape
        halves = [(side // 2 + len(profile) // 2) // step for side in shape]
        self.shape = 2 * halves[0] + 1, 2 * halves[1] + 1
        rows, columns = (
            side // 2 + step * np.arange(-half, half + 1)
            for side, half in zip(shape, halves, strict=True)
        )
        self._sampler = Sampler(shape, profile, rows, columns)
        self._down, self._across = (
            _strips(profile, *each) for each in zip((rows, columns), shape, strict=True)
        )

    def gathered(self, image: Floats) -> Floats:
        """Sᵀ times an image."""
        return self._sampler(image)

    def interpolated(self, samples: Floats) -> Floats:
        """S times the samples."""
        samples = np.ascontiguousarray(samples, precision := precision_of(samples))
        wide, image = (
            np.empty((n, self._fine[1]), precision) for n in (len(samples), self._fine[0])
        )
        for pixels, nodes, block in self._across:
            np.matmul(samples[:, nodes], block.T.astype(precision), out=wide[:, pixels])
        for pixels, nodes, block in self._down:
            np.matmul(block.astype(precision, copy=False), wide[nodes], out=image[pixels])
        return image


def coarse_grid(shape: tuple[int, ...], highest: float, accuracy: float) -> CoarseGrid | None:
    """For waves of up to `highest` cycles a pixel along either axis; None if it would not pay."""
    highest = ROUNDING * max(ceil(highest / ROUNDING), 1)
    step = min(int(FILLED / (2 * highest)), min(shape) // PIXELS_PER_STEP, LONGEST_STEP)
    return _grid(tuple(shape), step, highest, accuracy) if step > 1 else None


def fading(side: int, highest: float, accuracy: float) -> tuple[Floats, float] | None:
    """Factors that end a PSF of twice this side smoothly, and its highest frequency after that.

    They are one for all offsets between the canvas and its field. None if nothing is gained.
    """
    reach, beta = min(side // 8, LONGEST_FADE) // 2, _beta(accuracy)
    if not reach or (highest := highest + beta / (2 * pi * reach)) >= 0.5:
        return None
    rise = _kaiser(reach, beta).cumsum()
    return rise.take(side - np.abs(np.arange(-side, side)), mode="clip") / rise[-1], highest


def highest_frequency(psf: Floats, share: float) -> float:
    """That beyond which a PSF's samples have only this share of the weight, along either axis.

    A cut through the PSF's centre is the transform of the weights' projection onto that axis.
    """
    highest = 0.0
    for cut in (psf[len(psf) // 2], psf[:, psf.shape[1] // 2]):
        weights = np.abs(fft.rfft(cut * _kaiser(len(cut) // 2, KAISER)[: len(cut)]))
        beyond = weights[::-1].cumsum()
        highest = max(highest, np.count_nonzero(beyond > share * beyond[-1]) / len(cut))
    return highest


_grid = lru_cache(8)(CoarseGrid)


def _strips(profile: Floats, positions: Ints, side: int) -> list[tuple[slice, slice, Floats]]:
    """S along one axis, as dense blocks that each write some pixels from some nodes."""
    reach, padded, strips = len(profile) // 2, np.pad(profile, 1), []
    for start in range(0, side, BLOCK_PIXELS):
        stop = min(start + BLOCK_PIXELS, side)
        nodes = slice(*positions.searchsorted([start - reach, stop + reach]))
        taps = np.arange(start, stop)[:, None] - positions[nodes] + reach + 1
        strips.append((slice(start, stop), nodes, padded.take(taps, mode="clip")))
    return strips


def _interpolator(step: int, highest: float, accuracy: float) -> Floats:
    """A windowed sinc that passes the waves and stops their aliases, by Kaiser's formulae."""
    decibels, gap = -20 * log10(accuracy), 1 / step - 2 * highest
    reach = ceil((decibels - 7.95) / (2.285 * 2 * pi * gap) / 2)
    return np.sinc(np.arange(-reach, reach + 1) / step) * _kaiser(reach, _beta(accuracy))


def _beta(accuracy: float) -> float:
    return 0.1102 * (-20 * log10(accuracy) - 8.7)


def _kaiser(reach: int, beta: float) -> Floats:
    return special.i0(beta * np.sqrt(1 - np.linspace(-1, 1, 2 * reach + 1) ** 2)) / special.i0(beta)
