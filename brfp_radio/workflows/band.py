"""The frequency at which a continuum image holds, and whether one spectral term will do."""

import logging
from dataclasses import replace
from math import isclose, sqrt

from brfp_radio.arrays import Floats
from brfp_radio.inference.companions.residuals import spectral_trend
from brfp_radio.inference.dirty import with_beam
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.response import NoiseScales, likelihood_of
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.workflows.biases import TOLERATED_LOSS
from brfp_radio.workflows.plan import Task

logger = logging.getLogger(__name__)

# The steepest spectra that are common: dust above this frequency, and thick ionised gas below it.
DUST_ABOVE_HZ, DUST_INDEX, GAS_INDEX = 70e9, 3.5, 2.0
# The data ask for two terms if their spectrum shows at so many σ, and its rms is this share of the
# sky. Less than that may be an error of the bandpass.
TREND_SIGMAS, LEAST_TREND = 5.0, 0.01


def labelled(task: Task, measurement: Measurement, scales: NoiseScales | None = None) -> Task:
    """The task, at the mean frequency of its data unless the user has said how to scale them."""
    model, axis = task.settings.model, task.metadata.spectral
    if axis is None or task.settings.cube.is_cube or model.spectral_index or model.reffreq:
        return task
    mean_hz, _ = _mean_and_spread(measurement, scales)
    if isclose(mean_hz, task.frequency_hz, rel_tol=1e-12):
        return task
    return replace(
        task,
        frequency_hz=mean_hz,
        metadata=replace(task.metadata, spectral=replace(axis, first_hz=mean_hz)),
        spacings=task.spacings and replace(task.spacings, frequency_hz=mean_hz),
    )


def at_stated_weights(task: Task) -> tuple[Task, dict[str, Floats]]:
    """For spectral terms, whose weights would follow the sky's index where tclean's do not.

    Gives the task with tclean's beam, and tclean's dirty image unless the data are to be corrected.
    """
    settings = task.settings
    if settings.model.nterms == 1 or not settings.beam.keeps_file_weights:
        return task, {}
    plain = replace(task, selfcal="off")
    measurement = plain.measure()
    scales = {pointing.noise_group: 1.0 for pointing in measurement.exposures}
    imager = plain.imager(measurement, likelihood_of(measurement, scales), scales)
    task = replace(task, settings=with_beam(settings, imager.beam))
    return task, {} if settings.calibration.is_selfcal else {"dirty": imager.residual()}


def warn_of_spectra(task: Task, inference: Inference) -> None:
    """Warn if one term is too few for these data, or would be for a steep spectrum."""
    settings = task.settings
    if not task.metadata.spectral or settings.cube.is_cube or settings.model.nterms > 1:
        return
    mean_hz, spread = _mean_and_spread(inference.measurement, inference.noise_scales)
    if spread > LEAST_TREND:
        index, std = spectral_trend(inference)
        if abs(index) > max(TREND_SIGMAS * std, LEAST_TREND / spread):
            logger.warning(
                "The data ask for two spectral terms: across the band the sky %s with frequency%s, "
                "at %.0fσ. With one term that counts as noise; --nterms 2 measures it",
                "brightens" if index > 0 else "fades",
                " by more than --spectral-index allows" * bool(settings.model.spectral_index),
                abs(index) / std,
            )
    if not settings.model.spectral_index:
        _warn_of_steep_spectra(task.frequency_hz, mean_hz, spread)


def _warn_of_steep_spectra(label_hz: float, mean_hz: float, spread: float) -> None:
    """If a steep spectrum's mean over the data differs from its value at the label."""
    index = DUST_INDEX if mean_hz > DUST_ABOVE_HZ else GAS_INDEX
    ratio = (mean_hz / label_hz) ** index * (1 + index * (index - 1) / 2 * spread**2)
    if abs(ratio - 1) > TOLERATED_LOSS:
        logger.warning(
            "The image is labelled %.5g GHz, and is a mean over data at %.5g ± %.2g GHz. A source "
            "of spectral index %g would have %.2f times its flux at the label. --spectral-index "
            "corrects for a known one, and --nterms 2 measures it",
            *(label_hz / 1e9, mean_hz / 1e9, spread * mean_hz / 1e9, index, ratio),
        )


def _mean_and_spread(measurement: Measurement, scales: NoiseScales | None) -> tuple[float, float]:
    """Under the weights that the fit uses. The spread is the rms, as a share of the mean."""
    weight = first = second = 0.0
    for pointing, exposure in measurement.exposures.items():
        precision = scales[pointing.noise_group] ** -2 if scales else 1.0
        weight += precision * exposure.weight_sum
        first += precision * exposure.frequency_moment
        second += precision * exposure.square_frequency_moment
    return first / weight, sqrt(max(second * weight / first**2 - 1, 0.0))
