"""Whether the data hold anything, and whether the model explains it. The data decide both.

What the model cannot fit counts as noise, and so hides itself. Peaks are therefore also judged
against the thermal noise, which is measured without any model.
"""

from dataclasses import dataclass

import numpy as np

from brfp_radio.bayes.data.likelihood import rough_residual
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.thermal import thermal_share
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.results.plane import DETECTION_SIGMAS

# Noise alone stays below this, even among millions of beams.
SURE_SIGMAS = 6.0
# The same for the thermal noise, which is up to twice too low where channels are correlated.
SURE_THERMAL_SIGMAS = 10.0
# A model that leaves this share of the dirty image's peak has not explained it. Less is what
# ordinary calibration errors leave, and the noise scale covers those.
UNEXPLAINED_SHARE = 0.2
# A peak that passes the usual upper limit, but not `SURE_SIGMAS`, is bounded this far above itself.
LIMIT_MARGIN_SIGMAS = 3.0


@dataclass(frozen=True, kw_only=True)
class Peaks:
    """The naturally weighted dirty image and residual at their furthest from zero, in Jy/beam.

    `noise` is the one that the posterior assumes. `is_beyond_edge` if the model is brightest, or
    has most flux, in the margin, where it has too little freedom and rings into the field.
    """

    dirty: float
    residual: float
    noise: float
    thermal_noise: float
    is_beyond_edge: bool

    @classmethod
    def of(cls, measurement: Measurement, inference: Inference) -> "Peaks":
        data, posterior, noise = inference.likelihood, inference.posterior, inference.map_noise
        left = rough_residual(data, posterior.canvas_mean)
        images = np.abs([data.dirty[posterior.window], left[posterior.window]])
        dirty, residual = images.max(axis=(1, 2)).tolist()
        whole, field = posterior.canvas_mean, posterior.canvas_mean[posterior.window]
        is_brightest = np.abs(whole).max() > np.abs(field).max()
        holds_most = whole.sum() - field.sum() > max(abs(field.sum()), dirty * noise**2)
        return cls(
            dirty=dirty * noise**2,
            residual=residual * noise**2,
            noise=noise,
            thermal_noise=noise * thermal_share(measurement, inference.noise_scales),
            is_beyond_edge=bool(is_brightest or holds_most),
        )

    @property
    def show_something(self) -> bool:
        return self.dirty > min(SURE_SIGMAS * self.noise, SURE_THERMAL_SIGMAS * self.thermal_noise)

    @property
    def remain(self) -> bool:
        """Whether the residual keeps much of what the data show."""
        least = max(UNEXPLAINED_SHARE * self.dirty, SURE_THERMAL_SIGMAS * self.thermal_noise)
        return self.residual > least

    def are_explained(self, has_source: bool) -> bool:
        if not self.show_something:
            return not self.remain
        return has_source and not (self.remain or self.is_beyond_edge)

    @property
    def upper_limit(self) -> float:
        """On a point source anywhere in the field."""
        usual = DETECTION_SIGMAS * self.noise
        return usual if self.dirty <= usual else self.dirty + LIMIT_MARGIN_SIGMAS * self.noise
