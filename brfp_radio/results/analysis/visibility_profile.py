"""The data and the posterior mean's visibilities, averaged in rings of the uv plane."""

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.inference.infer import Inference, as_seen
from brfp_radio.measure.fourier import predict
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.points import joined

RINGS = 40


def visibility_profile(measurement: Measurement, inference: Inference) -> dict[str, Floats]:
    """Weighted means in each ring that has data, from the sample kept for measuring the noise.

    A point and its conjugate have opposite imaginary parts, so those are taken for u > 0.
    """
    samples, models, precisions = [], [], []
    skies = as_seen(measurement, inference.likelihood.fourier, inference.posterior.canvas_mean)
    for (pointing, exposure), sky in zip(measurement.exposures.items(), skies, strict=True):
        points = exposure.sample.points
        samples.append(points)
        models.append(predict(sky, measurement.grid.cell_rad, points.u, points.v))
        precisions.append(points.weights / inference.noise_scales[pointing.noise_group] ** 2)
    points, model, weights = joined(samples), np.concatenate(models), np.concatenate(precisions)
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
