"""The noise of other sums of the same samples, from what a sky leaves of them."""

from collections import defaultdict
from math import sqrt

from brfp_radio.arrays import Floats
from brfp_radio.inference.response import NoiseScales, Response
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import NoiseGroup


def noise_factor(
    measurement: Measurement, response: Response, scales: NoiseScales, sky: Floats, fitted: float
) -> float:
    """The noise of the measurement's dirty image, over what it would be under `scales`."""
    misfits: dict[NoiseGroup, list[noise.Misfit]] = defaultdict(list)
    weights: dict[NoiseGroup, float] = defaultdict(float)
    sampled: dict[NoiseGroup, float] = defaultdict(float)
    models = response.at_samples(measurement, sky)
    for (pointing, exposure), model in zip(measurement.exposures.items(), models, strict=True):
        group, points = pointing.noise_group, exposure.sample.points
        misfits[group].append(noise.misfit(points, model))
        weights[group] += exposure.weight_sum / scales[group] ** 2
        sampled[group] += float(points.weights.sum()) / scales[group] ** 2
    total, variance = sum(weights.values()), 0.0
    for group, own in misfits.items():
        share = fitted * sampled[group] / total
        scale = noise.noise_scale(own, share) * noise.excess_where_bright(own, share)
        variance += weights[group] * (scale / scales[group]) ** 2
    return sqrt(variance / total)
