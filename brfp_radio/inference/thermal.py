"""The thermal noise, from the scatter of visibilities that must see the same sky."""

from itertools import pairwise
from math import sqrt

from brfp_radio.inference.response import NoiseScales
from brfp_radio.measure.gridding.measurement import Exposure, Measurement
from brfp_radio.measure.gridding.noise import misfit

# So many complex differences give the noise to 7%.
LEAST_DIFFERENCES = 50
# With fewer blocks than this, a source that is taken for noise may not stand out of it.
FEW_BLOCKS = 200
# The sums of single-precision data are good to this share, which limits their difference.
ROUNDING = 1e-6


def thermal_share(measurement: Measurement, scales: NoiseScales) -> float:
    """The thermal noise of the dirty image, over its noise under `scales`; at most one."""
    variance = total = 0.0
    for pointing, exposure in measurement.exposures.items():
        scale = scales[pointing.noise_group]
        weight = exposure.weight_sum / scale**2
        variance += weight * min(_thermal_scale(exposure, scale) / scale, 1) ** 2
        total += weight
    return sqrt(variance / total)


def _thermal_scale(exposure: Exposure, scale: float) -> float:
    """The least of the scatters within points and within blocks, since sky can only add to them."""
    sums = misfit(exposure.sample.points, 0.0)
    levels = [(sums.point_chi2, sums.n_points), (sums.block_chi2, sums.n_blocks)]
    if not exposure.sample.halvings:
        levels.insert(0, (exposure.power, exposure.n_visibilities))
    scatters = [
        sqrt(max(fine - coarse, ROUNDING * fine) / (2 * (many - few)))
        for (fine, many), (coarse, few) in pairwise(levels)
        if many - few >= LEAST_DIFFERENCES
    ]
    # Where nothing repeats, only the weights tell a few bright visibilities from noise.
    return min(scatters, default=1.0 if sums.n_blocks < FEW_BLOCKS else scale)
