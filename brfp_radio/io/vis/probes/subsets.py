"""Which windows and stints of an execution have their weights on one scale.

Each subset is summed apart, and gets its own noise scale. Ordinary data are one subset, and so
cost no more than one window.
"""

from collections.abc import Sequence
from math import log

import numpy as np

from brfp_radio.arrays import Ints
from brfp_radio.io.vis.probes.thermal import Thermal

# Noise within this factor of a subset's scale costs under 3% of the image's sensitivity. The
# windows of ordinary data differ by nearly as much.
SAME_SCALE = 1.12
# A sample is taken to differ only beyond so many standard errors, so a small one joins the rest.
SIGMAS = 3.0
# Each subset costs an image's sums for each field. With more, the factor is widened.
MOST_SUBSETS = 8


def subsets_of(found: Sequence[Thermal]) -> Ints:
    """Each one's subset, numbered from 0 in order of appearance: the fewest that fit them all."""
    levels, errors = np.array([(each.log_scale, each.error) for each in found]).T
    is_known = np.isfinite(errors)
    if not is_known.any():
        return np.zeros(len(found), np.intp)
    tolerance = log(SAME_SCALE)
    while len(middles := _middles(levels[is_known], errors[is_known], tolerance)) > MOST_SUBSETS:
        tolerance *= 1.5
    nearest = np.abs(levels[:, None] - middles).argmin(axis=1)
    nearest[~is_known] = np.bincount(nearest[is_known]).argmax()
    order = list(dict.fromkeys(nearest.tolist()))
    return np.array([order.index(each) for each in nearest.tolist()])


def _middles(levels: np.ndarray, errors: np.ndarray, tolerance: float) -> np.ndarray:
    """The fewest levels such that each sample is within reach of one."""
    reach = tolerance + SIGMAS * errors
    left, middles = np.ones(len(levels), bool), []
    while left.any():
        members = left & (levels - reach <= (levels + reach)[left].min())
        middles.append(np.average(levels[members], weights=errors[members] ** -2))
        left &= ~members
    return np.array(middles)
