"""What an observation samples: cells of the Fourier grid, and angular scales."""

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.measure.gridding.measurement import Measurement

# ALMA's rule of thumb: the largest recoverable scale is 0.983 λ over the baseline length
# that 5% of the baselines fall short of.
LARGEST_SCALE_FACTOR = 0.983
SHORT_BASELINE_PERCENTILE = 5
SAMPLE_SIZE = 100_000


def uv_mask(measurement: Measurement) -> Bools:
    """True for each cell of the field's Fourier grid that holds a sample or its mirror image.

    A cell is 1 / (pixels × pixel size) wavelengths wide. The origin lies at index
    (ny // 2, nx // 2); v grows with the row, and u falls with the column, as l does in an image.
    The mask's mean is the covered share of the grid.
    """
    return measurement.density() > 0


def largest_scale_rad(uvw: Floats) -> float:
    """The largest recoverable angular scale, from baselines (n, 2 or 3) in wavelengths."""
    lengths = np.hypot(uvw[:, 0], uvw[:, 1])
    short = np.percentile(lengths[lengths > 0], SHORT_BASELINE_PERCENTILE)
    return float(LARGEST_SCALE_FACTOR / short)


def even_sample(uvw: Floats) -> Floats:
    """Baselines evenly spread in rank of length, from the shortest to the longest."""
    ranks = np.linspace(0, len(uvw) - 1, min(len(uvw), SAMPLE_SIZE)).round().astype(int)
    return uvw[np.argsort(np.hypot(uvw[:, 0], uvw[:, 1]))[ranks]]
