"""Whether a field is wide enough for the sky's curvature to matter, and how far it is followed."""

from collections.abc import Collection
from math import hypot, pi

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.curvature import FLAT, WIDEST_SPACING, Curvature, curvature_for, depth_at
from brfp_radio.measure.beams.primary import radius_at
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import canvas_for
from brfp_radio.measure.gridding.patches import LEAST_USEFUL, MosaicGrid, patch_for, sees_field
from brfp_radio.measure.visibilities import Pointing

# The w term is corrected where it would take this share of a point source's peak.
TOLERATED_LOSS = 0.01
# A sample of the baselines may lack the largest w by this factor.
HEADROOM = 1.1
# Time and memory grow with the planes. With fewer than the least, hardly anything is corrected.
LEAST_PLANES, MOST_PLANES = 5, 64
# Where the planes are too many, the radius shrinks by steps of this factor.
SHRINKING = 0.9


def peak_loss(w: Floats, depth: float) -> float:
    """Of a point source that lies so far below the plane at which it is imaged."""
    return float(1 - np.cos(2 * pi * depth * w).mean())


def curvature_of(w: Floats, grid: Grid, pointings: Collection[Pointing], most: int) -> Curvature:
    """The planes for a sample of w, in wavelengths: at most `most`, or one if that is enough."""
    judged, radius = _radii(grid, pointings)
    # With few distinct w, the loss need not grow all the way out.
    depths = depth_at(judged * grid.cell_rad) * np.array([0.25, 0.5, 0.75, 1.0])
    if most < LEAST_PLANES or max(peak_loss(w, each) for each in depths) < TOLERATED_LOSS:
        return FLAT
    reach, most = HEADROOM * float(np.abs(w).max()), min(most, MOST_PLANES)
    while True:
        if depth_at(radius * grid.cell_rad) * reach < WIDEST_SPACING * most:
            curvature = curvature_for(radius, grid.cell_rad, reach)
            if len(curvature) <= most:
                return curvature
        radius *= SHRINKING


def _radii(grid: Grid, pointings: Collection[Pointing]) -> tuple[float, float]:
    """In pixels from an exposure's centre: how far it sees well, and how far its model reaches."""
    canvas, corner = canvas_for(grid), hypot(*grid.shape) / 2
    if not isinstance(grid, MosaicGrid):
        return corner, max(corner, max(canvas.shape) / 2)
    seeing = [each for each in pointings if sees_field(each, grid)]
    useful = max(radius_at(each, grid.lowest_hz, LEAST_USEFUL) for each in seeing) / grid.cell_rad
    patch = max(hypot(*patch_for(each, grid, canvas).grid.shape) / 2 for each in seeing)
    return min(useful, patch), patch
