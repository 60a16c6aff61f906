"""Briggs weights, uniform weights and tapers, as filters on naturally weighted images.

Each multiplies a sample's weight by a function of its place in the uv plane. Applying that
function to the Fourier transform of an image spares a second pass over the data. A filter has
the layout of `rfft2` on an image of the given shape.
"""

from math import log, pi

import numpy as np
from scipy import fft, ndimage

from brfp_radio.arrays import Floats

# A bounded image blurs each sample over the neighbouring cells, so a cell with no sample still
# needs a factor. It takes the mean of those within this many cells, which count for this much.
NEIGHBOURHOOD_CELLS = 1.5
NEIGHBOURHOOD_SHARE = 0.02


def density_filter(density: Floats, shape: tuple[int, ...], robust: float | None) -> Floats:
    """Briggs weighting as tclean defines it, or uniform weighting if `robust` is None.

    `density` is the sum of weights in each cell of the Fourier grid, centred, with conjugates.
    """
    density = fft.ifftshift(density) / density.max()
    if robust is None:
        weighted = (density > 0).astype(float)
    else:
        crowding = (5 * 10**-robust) ** 2 * density.sum() / np.sum(density**2)
        weighted = density / (1 + crowding * density)
    weighted *= density.sum() / weighted.sum()
    # Far from any sample, both fall to the same floor and the filter is one.
    floor = 1e-6 * density[density > 0].mean()
    return (_spread(weighted, shape) + floor) / (_spread(density, shape) + floor)


def taper_filter(
    taper: tuple[float, float, float], shape: tuple[int, ...], cell_rad: float
) -> Floats:
    """The transform of a Gaussian with full widths along and across a position angle."""
    along_rad, across_rad, angle_rad = taper
    v, u = fft.fftfreq(shape[0], cell_rad)[:, None], -fft.rfftfreq(shape[1], cell_rad)
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    squared = ((u * sin + v * cos) * along_rad) ** 2 + ((u * cos - v * sin) * across_rad) ** 2
    return np.exp(-(pi**2) / (4 * log(2)) * squared)


def _spread(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a Fourier grid to that of a larger image, reaching a little into empty cells."""
    spread = cells + NEIGHBOURHOOD_SHARE * ndimage.gaussian_filter(
        cells, NEIGHBOURHOOD_CELLS, mode="wrap"
    )
    for frequencies in (fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])):
        below, share = np.divmod(frequencies * len(spread), 1)
        lower, upper = (spread.take(below.astype(int) + k, axis=0, mode="wrap") for k in (0, 1))
        spread = (lower + share[:, None] * (upper - lower)).T
    return spread
