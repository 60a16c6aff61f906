"""What an observation samples: cells of the Fourier grid, and angular scales."""

from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import Chunk

# ALMA's rule of thumb: the largest recoverable scale is 0.983 λ over the baseline length
# that 5% of the baselines fall short of.
LARGEST_SCALE_FACTOR = 0.983
SHORT_BASELINE_PERCENTILE = 5
SAMPLE_SIZE = 100_000
# No one array leaves such a gap in its baselines' lengths; dishes that share a VLBI site do.
ISOLATING_GAP = 30.0
# A baseline with fewer fringes than this across the field cannot tell where in it the flux lies.
UNRESOLVING_FRINGES = 0.2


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


def isolated_below(uvw: Floats) -> float:
    """A length just above those of a minority of far shorter baselines; zero if there are none."""
    lengths = np.sort(np.hypot(uvw[:, 0], uvw[:, 1]))
    lengths = lengths[lengths > 0]
    shorter = lengths[: len(lengths) // 2 + 1]
    gaps = np.flatnonzero(shorter[1:] > ISOLATING_GAP * shorter[:-1])
    # The sample may lack the longest of them.
    return 2 * float(shorter[gaps[-1]]) if len(gaps) else 0.0


def shortest_useful(uvw: Floats, grid: Grid) -> float:
    """`isolated_below`, if those baselines do not resolve the field.

    They then see flux that lies far outside it, and put a plateau under the PSF.
    """
    length = isolated_below(uvw)
    return length if length * max(grid.shape) * grid.cell_rad < UNRESOLVING_FRINGES else 0.0


def without_shorter(chunk: Chunk, wavelengths: float) -> Chunk:
    """The chunk with no weight on baselines below this length."""
    length_m = np.hypot(chunk.uvw_m[:, :1], chunk.uvw_m[:, 1:2])
    kept = length_m >= wavelengths * SPEED_OF_LIGHT / chunk.frequency_hz
    return replace(chunk, weights=chunk.weights * kept, values=chunk.values * kept)


def even_sample(uvw: Floats) -> Floats:
    """Baselines evenly spread in rank of length, from the shortest to the longest."""
    ranks = np.linspace(0, len(uvw) - 1, min(len(uvw), SAMPLE_SIZE)).round().astype(int)
    return uvw[np.argsort(np.hypot(uvw[:, 0], uvw[:, 1]))[ranks]]
