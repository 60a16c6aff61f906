"""Fourier sums between pixels and scattered points of the uv plane, by finufft."""

from math import pi
from typing import Any

import finufft
import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.coarse import CoarseGrid, coarse_grid
from brfp_radio.bayes.lattice import centre_of, support_of
from brfp_radio.runtime.threads import threads_for

# Relative error of a sum. The solver needs the PSF positive semi-definite to about the inverse
# square of the dynamic range, which is why this is far below what a picture would need.
ACCURACY = 1e-8


def sum_on_pixels(
    amplitudes: Complexes | Floats, u: Floats, v: Floats, shape: tuple[int, int], cell_rad: float
) -> Floats:
    """Re Σ amplitude × exp(−2πi(ul + vm)) on a grid, with u and v in wavelengths."""
    if not len(u):
        return np.zeros(shape)
    return np.ascontiguousarray(_real_sums(amplitudes, *_phases(u, v, cell_rad), shape))


def add_cosines(image: Floats, weights: Floats, u: Floats, v: Floats, cell_rad: float) -> None:
    """Add Σ weight × cos 2π(ul + vm) to an image with even sides.

    The sum is symmetric about the centre, so only the half up to it is computed.
    """
    if not len(u):
        return
    ny, nx = (side // 2 for side in image.shape)
    per_row, per_column = _phases(u, v, cell_rad)
    shifted = weights * np.exp(1j * ((ny + 1) // 2 - ny) * per_row)
    half = _real_sums(shifted, per_row, per_column, (ny + 1, 2 * nx + 1))
    image[: ny + 1] += half[:, :-1]
    image[ny + 1 :] += half[ny - 1 : 0 : -1, :0:-1]


def predict(sky: Floats, cell_rad: float, u: Floats, v: Floats) -> Complexes:
    """The visibilities Σ sky × exp(+2πi(ul + vm)) of a sky in Jy/pixel, in the shape of `u`."""
    box = support_of(sky)
    if not u.size or box is None:
        return np.zeros(u.shape, dtype=np.complex128)
    # Only the middle of the sky, out to its furthest emission, is transformed.
    reach = (
        max(n // 2 - at.start, at.stop - 1 - n // 2) for n, at in zip(sky.shape, box, strict=True)
    )
    middle = tuple(min(2 * each + 1, n) for each, n in zip(reach, sky.shape, strict=True))
    pixels, (per_row, per_column) = sky[centre_of(sky.shape, middle)], _phases(u, v, cell_rad)
    if coarse := _coarse_for(middle, per_row, per_column):
        pixels = coarse.gathered(np.asarray(pixels, float))
        per_row, per_column = coarse.step * per_row, coarse.step * per_column
    modes = np.ascontiguousarray(pixels, dtype=np.complex128)
    return finufft.nufft2d2(
        per_row, per_column, modes, isign=-1, **_options(modes.size + u.size)
    ).reshape(u.shape)


def _real_sums(
    amplitudes: Complexes | Floats, per_row: Floats, per_column: Floats, shape: tuple[int, int]
) -> Floats:
    strengths = np.ascontiguousarray(amplitudes, dtype=np.complex128)
    if coarse := _coarse_for(shape, per_row, per_column):
        per_row, per_column, shape = coarse.step * per_row, coarse.step * per_column, coarse.shape
    options = _options(shape[0] * shape[1] + len(strengths))
    sums = finufft.nufft2d1(per_row, per_column, strengths, shape, isign=1, **options).real
    return coarse.interpolated(sums) if coarse else sums


def _coarse_for(shape: tuple[int, ...], *phases: Floats) -> CoarseGrid | None:
    highest = max(max(each.max(), -each.min()) for each in phases) / (2 * pi)
    return coarse_grid(shape, highest, ACCURACY / 10)


def _options(size: int) -> dict[str, Any]:
    """Left to itself, finufft would take every core, whatever limit is set on OpenMP."""
    return {"eps": ACCURACY, "nthreads": threads_for(size), "showwarn": 0}


def _phases(u: Floats, v: Floats, cell_rad: float) -> tuple[Floats, Floats]:
    """Phase steps per row and per column. Their signs differ because columns run westward."""
    step = np.float64(2 * pi * cell_rad)
    return -step * np.ravel(v), step * np.ravel(u)
