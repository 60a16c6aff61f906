"""Warnings that the source flux is not what it seems."""

import logging

from brfp_radio.quantities import format_flux
from brfp_radio.results.plane import Plane
from brfp_radio.results.sources.verdict import Peaks
from brfp_radio.settings.image import ModelSettings

logger = logging.getLogger(__name__)

# A noise this many times the thermal one is mostly sky that the model lacks.
SWALLOWED = 2.0
# A source outside the field that is this many times the dirty image's peak may be all its cause.
OUTSHINES = 4.0


def judge_fit(plane: Plane, peaks: Peaks, outside: float, settings: ModelSettings) -> None:
    """Warn if the model cannot explain the data. `outside` may yet show that.

    It is the peak that was found outside the field, over the highest inside.
    """
    if outside > OUTSHINES:
        plane.summary.update(explains_data=False, upper_limit_jy=None)
        logger.warning(
            "The model cannot explain the data: the emission outside the field outshines all that "
            "is in it. Its fluxes and error bars do not hold, and there is no upper limit"
        )
        return
    if plane.summary["explains_data"]:
        return
    cures = ["a larger --imsize, if there is emission at or beyond the edge", "self-calibration"]
    if settings.mask:
        cures.insert(0, "a wider --mask, or none")
    if settings.prior == "stationary":
        cures.insert(0, "--prior adaptive")
    elif settings.noise_scale is None and peaks.noise > SWALLOWED * peaks.thermal_noise:
        scale = plane.summary["noise_scale"] * peaks.thermal_noise / peaks.noise
        cures.append(f"--noise-scale {scale:.2g}, if the calibration is good and baselines are few")
    logger.warning(
        "The model cannot explain the data: the dirty image has a peak of %.0f times the thermal "
        "noise, and %s. Its fluxes and error bars do not hold, and there is no upper limit. Try %s",
        peaks.dirty / peaks.thermal_noise,
        f"the residual still has {peaks.residual / peaks.thermal_noise:.0f}"
        if peaks.remain
        else "no source inside the field accounts for it",
        "; or ".join(cures),
    )


def warn_of_negative_sky(plane: Plane) -> None:
    fluxes = [each["flux_jy"] for each in plane.summary["sources"] if each["peak_jy_per_beam"] < 0]
    if fluxes and len(fluxes) < len(plane.summary["sources"]):
        logger.warning(
            "Beside the emission there is negative sky of %s, which the source flux leaves out: "
            "absorption, too much continuum subtracted, or an error of calibration",
            format_flux(float(f"{sum(fluxes):.2g}")),
        )
