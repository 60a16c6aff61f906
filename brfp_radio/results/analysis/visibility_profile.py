"""The data and the posterior mean's visibilities, averaged in rings of the uv plane."""

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.inference.infer import Inference
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.points import joined

RINGS = 40


def visibility_profile(measurement: Measurement, inference: Inference) -> dict[str, Floats]:
    """Weighted means in each ring that has data, from the sample kept for measuring the noise.

    A point and its conjugate have opposite imaginary parts, so those are taken for u > 0.
    """
    samples = {pointing: each.sample.points for pointing, each in measurement.exposures.items()}
    points, scales = joined(list(samples.values())), inference.noise_scales
    weights = np.concatenate([s.weights / scales[p.noise_group] ** 2 for p, s in samples.items()])
    sky = inference.posterior.canvas_mean
    model = np.concatenate(list(inference.response.at_samples(measurement, sky)))
    data, side = points.weighted / points.weights, np.where(points.u < 0, -1, 1)
    distance = np.hypot(points.u, points.v)
    # Rings widen outwards, as the baselines thin out.
    ring = np.minimum(RINGS * (distance / distance.max()) ** 0.7, RINGS - 1).astype(int)
    total = np.bincount(ring, weights)
    columns = {
        "uv_distance_wavelengths": distance,
        "data_real_jy": data.real,
        "data_imag_jy": data.imag * side,
        "model_real_jy": model.real,
        "model_imag_jy": model.imag * side,
    }
    filled = total > 0
    means = {
        k: np.bincount(ring, weights * each)[filled] / total[filled] for k, each in columns.items()
    }
    return means | {"std_jy": total[filled] ** -0.5}
