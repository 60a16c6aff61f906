"""Briggs weights, uniform weights and tapers: a factor on each sample's own weight.

They need a second pass over the data. A filter on the finished image would not do: a bounded image
blurs each sample into the cells around it, whose factors may be thousands of times its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats, Ints
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.patches import Patch
from brfp_radio.measure.gridding.points import Points


@dataclass(frozen=True, eq=False)
class Weighting:
    """The factors, as a function of a sample's place in the uv plane. It pickles.

    Attributes
    ----------
    tables
        From `density_factors`: for each patch of a mosaic, or under None for a single field.
        Empty for natural weights.
    taper
        A Gaussian on the sky: its full widths along and across a position angle, and that angle.
    """

    tables: Mapping[Patch | None, Floats]
    taper: tuple[float, float, float] | None

    def factors(self, points: Points, grid: Grid, patch: Patch | None) -> Floats:
        factors = np.ones(len(points))
        if self.tables:
            factors *= self.tables[patch].take(cells_of(points, grid))
        if self.taper is not None:
            along_rad, across_rad, angle_rad = self.taper
            sin, cos = np.sin(angle_rad), np.cos(angle_rad)
            along, across = points.u * sin + points.v * cos, points.u * cos - points.v * sin
            squared = (along * along_rad) ** 2 + (across * across_rad) ** 2
            factors *= np.exp(-(pi**2) / (4 * log(2)) * squared)
        return factors


def density_factors(density: Floats, robust: float | None) -> Floats:
    """Briggs weighting as tclean defines it, or uniform weighting if `robust` is None.

    `density` is the sum of weights in each cell of the Fourier grid, centred, with conjugates. The
    factors start at zero frequency. They keep the sum of the weights, and so a mosaic's even noise.
    """
    if not density.any():
        return density
    density = fft.ifftshift(density) / density.max()
    if robust is None:
        factors = np.divide(1, density, out=np.zeros(density.shape), where=density > 0)
    else:
        crowding = (5 * 10**-robust) ** 2 * density.sum() / np.sum(density**2)
        factors = 1 / (1 + crowding * density)
    return factors * (density.sum() / np.vdot(factors, density))


def cells_of(points: Points, grid: Grid) -> Ints:
    """Each point's flat index in the field's Fourier grid, which starts at zero frequency."""
    ny, nx = grid.shape
    rows = np.rint(points.v * (ny * grid.cell_rad)).astype(np.intp) % ny
    columns = np.rint(points.u * (-nx * grid.cell_rad)).astype(np.intp) % nx
    return rows * nx + columns
