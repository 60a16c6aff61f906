"""What a sky leaves of the samples: how noisy they are, and whether they hold a spectrum."""

from collections import defaultdict
from collections.abc import Mapping
from math import inf, log, sqrt

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.response import NoiseScales, Response
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import NoiseGroup


def noise_scales(
    measurement: Measurement, response: Response, sky: Floats, fitted: Mapping[NoiseGroup, float]
) -> NoiseScales:
    """Each group's, given how many parameters were fitted to its sample."""
    misfits: dict[NoiseGroup, list[noise.Misfit]] = defaultdict(list)
    models = response.at_samples(measurement, sky)
    for (pointing, exposure), model in zip(measurement.exposures.items(), models, strict=True):
        misfits[pointing.noise_group].append(noise.misfit(exposure.sample.points, model))
    return {
        group: noise.noise_scale(own, fitted[group]) * noise.excess_where_bright(own, fitted[group])
        for group, own in misfits.items()
    }


def spectral_trend(inference: Inference) -> tuple[float, float]:
    """A rough spectral index of all the sky, and its error, from the data as they came.

    The samples keep no frequencies, but within a block the baseline's length in wavelengths
    follows them. Its own motion adds to that, which can only make the index too small.
    """
    measurement, scales, columns = inference.data.uncorrected, inference.noise_scales, []
    models = inference.response.at_samples(measurement, inference.posterior.canvas_mean)
    for (pointing, exposure), model in zip(measurement.exposures.items(), models, strict=True):
        points, precision = exposure.sample.points, scales[pointing.noise_group] ** -2
        if not len(points):
            continue
        power, offsets = precision * points.weights * np.abs(model) ** 2, np.zeros(len(points))
        if exposure.sample.has_baselines:
            block = np.unique(points.label, return_inverse=True)[1]
            offsets = np.log(np.hypot(points.u, points.v) + 1e-9)
            means = np.bincount(block, power * offsets) / (np.bincount(block, power) + 1e-300)
            offsets -= means[block]
        offsets += log(exposure.frequency_moment / exposure.weight_sum)
        columns.append([offsets, power, precision * (points.weighted * model.conj()).real])
    offsets, power, overlap = np.hstack(columns)
    if not power.any():
        return 0.0, inf
    offsets -= np.average(offsets, weights=power)
    information = float(power @ offsets**2)
    return (
        (float(overlap @ offsets) / information, information**-0.5) if information else (0.0, inf)
    )


def noise_factor(
    measurement: Measurement, response: Response, scales: NoiseScales, sky: Floats, fitted: float
) -> float:
    """The noise of the measurement's dirty image, over what it would be under `scales`."""
    weights: dict[NoiseGroup, float] = defaultdict(float)
    sampled: dict[NoiseGroup, float] = defaultdict(float)
    for pointing, exposure in measurement.exposures.items():
        group = pointing.noise_group
        weights[group] += exposure.weight_sum / scales[group] ** 2
        sampled[group] += float(exposure.sample.points.weights.sum()) / scales[group] ** 2
    total = sum(weights.values())
    own = noise_scales(
        measurement, response, sky, {g: fitted * sampled[g] / total for g in sampled}
    )
    return sqrt(sum(weights[g] * (own[g] / scales[g]) ** 2 for g in own) / total)
