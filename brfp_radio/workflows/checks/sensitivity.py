"""How far a result rests on the prior: the same data, fitted again under other reasonable ones."""

import logging
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.bayes.ratios.rescaled import factor_of
from brfp_radio.results.moments import Records, column
from brfp_radio.results.plane import Plane

logger = logging.getLogger(__name__)

PRIORS = {
    "lower threshold": replace(DEFAULT, false_alarms=1.0),
    "higher threshold": replace(DEFAULT, false_alarms=0.001),
    "smoother": replace(DEFAULT, finest_step=0.45, blur=0.6),
    "rougher": replace(DEFAULT, contrast=1.4, sharing=1.5),
    "no envelope": replace(DEFAULT, skirt=inf),
}
# A flux or an image that moves by this many of its own errors is the prior's as much as the data's.
TOO_SENSITIVE = 2.0

Shifts = list[dict[str, Any]]


def sensitivity(plane: Plane, refit: Callable[[Tuning], SkyPosterior], kernel: Floats) -> Shifts:
    """What each prior changes within the source's mask, or in the field if that is empty."""
    has_source = plane.summary["source_flux_jy"] is not None
    where = plane.images["mask"] > 0 if has_source else np.ones(plane.grid.shape, bool)
    name = "source_flux" if has_source else "flux"
    flux, std = plane.summary[f"{name}_jy"], plane.summary[f"{name}_std_jy"]
    shifts = []
    for prior, tuning in PRIORS.items():
        other = refit(tuning)
        sky = other.canvas_mean * factor_of(plane.posterior)
        change = convolved(sky, kernel)[other.window] - plane.images["image"]
        change /= plane.images["image-std"]
        own = float(sky[other.window][where].sum())
        shifts.append(
            {
                "prior": prior,
                "flux_jy": own,
                "flux_std_jy": std,
                "flux_shift_sigmas": (own - flux) / std,
                "image_shift_sigmas": float(np.sqrt(np.mean(change[where] ** 2))),
                "largest_shift_sigmas": float(np.abs(change).max()),
            }
        )
    return shifts


def pooled_shifts(records: Records) -> Shifts | None:
    """Those of many planes as one: of the sum of their fluxes, and of all their images."""
    found = [each["sensitivity"] for each in records if each.get("sensitivity")]
    shifts = []
    for planes in zip(*found, strict=True):
        stds = column(planes, "flux_std_jy")
        std = float(np.linalg.norm(stds))
        shifts.append(
            {
                "prior": planes[0]["prior"],
                "flux_jy": float(column(planes, "flux_jy").sum()),
                "flux_std_jy": std,
                "flux_shift_sigmas": float(column(planes, "flux_shift_sigmas") @ stds) / std,
                "image_shift_sigmas": float(
                    np.mean(column(planes, "image_shift_sigmas") ** 2) ** 0.5
                ),
                "largest_shift_sigmas": float(column(planes, "largest_shift_sigmas").max()),
            }
        )
    return shifts or None


def warn_if_sensitive(shifts: Shifts | None) -> None:
    if not shifts:
        return
    for what in ("flux", "image"):
        size, prior = max((abs(each[f"{what}_shift_sigmas"]), each["prior"]) for each in shifts)
        if size > TOO_SENSITIVE:
            logger.warning(
                "The %s rests on the prior: under another (%s) it moves by %.1f times its error. "
                "Widen the error to cover that",
                *(what, prior, size),
            )
