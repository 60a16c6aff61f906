"""Fourier sums between pixels and scattered points of the uv plane, by finufft."""

from math import pi

import finufft
import numpy as np

from brfp_radio.arrays import Complexes, Floats

# Relative error of a sum. The solver needs the PSF positive semi-definite to about the inverse
# square of the dynamic range, which is why this is far below what a picture would need.
ACCURACY = 1e-8


def sum_on_pixels(
    amplitudes: Complexes | Floats, u: Floats, v: Floats, shape: tuple[int, int], cell_rad: float
) -> Floats:
    """Re Σ amplitude × exp(−2πi(ul + vm)) on a grid, with u and v in wavelengths."""
    if not len(u):
        return np.zeros(shape)
    strengths = np.ascontiguousarray(amplitudes, dtype=np.complex128)
    total = finufft.nufft2d1(*_phases(u, v, cell_rad), strengths, shape, eps=ACCURACY, isign=1)
    return np.ascontiguousarray(total.real)


def predict(sky: Floats, cell_rad: float, u: Floats, v: Floats) -> Complexes:
    """The visibilities Σ sky × exp(+2πi(ul + vm)) of a sky in Jy/pixel, in the shape of `u`."""
    if not u.size:
        return np.zeros(u.shape, dtype=np.complex128)
    pixels = np.ascontiguousarray(sky, dtype=np.complex128)
    values = finufft.nufft2d2(*_phases(u, v, cell_rad), pixels, eps=ACCURACY, isign=-1)
    return values.reshape(u.shape)


def _phases(u: Floats, v: Floats, cell_rad: float) -> tuple[Floats, Floats]:
    """Phase steps per row and per column. Their signs differ because columns run westward."""
    step = np.float64(2 * pi * cell_rad)
    return -step * np.ravel(v), step * np.ravel(u)
