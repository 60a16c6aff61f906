"""From a measurement to the posterior of the sky, measuring the noise on the way."""

from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.adaptive import fit_adaptive
from brfp_radio.bayes.likelihood import Convolution, Likelihood
from brfp_radio.bayes.problem import Problem
from brfp_radio.bayes.sky import SkyPosterior
from brfp_radio.bayes.solver import DENSE, Solver
from brfp_radio.bayes.stationary import fit_stationary
from brfp_radio.measure import noise
from brfp_radio.measure.beam import Beam, fit_beam
from brfp_radio.measure.fourier import predict
from brfp_radio.measure.gridding import Measurement
from brfp_radio.measure.visibilities import NoiseGroup

PRIORS = {"adaptive": fit_adaptive, "stationary": fit_stationary}
# The noise is never taken below this share of the data's own rms: noiseless simulations would
# otherwise ask for more than the basis and the arithmetic can give.
LEAST_NOISE_SHARE = 1e-3

NoiseScales = dict[NoiseGroup, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference:
    """The posterior in Jy/pixel, the noise scales s that it assumes, and the natural beam."""

    posterior: SkyPosterior
    noise_scales: NoiseScales
    beam: Beam

    @property
    def likelihood(self) -> Likelihood:
        """The data on the canvas, each exposure divided by its s²."""
        return self.posterior.likelihood

    @property
    def map_noise(self) -> float:
        """The noise of the naturally weighted dirty image, in Jy/beam."""
        return self.likelihood.typical.noise


def infer(
    measurement: Measurement,
    *,
    prior: str = "adaptive",
    noise_scale: float | NoiseScales | None = None,
    hint: Floats | None = None,
    solver: Solver = DENSE,
) -> Inference:
    """Train the prior and condition it. The noise scales are measured unless they are given."""
    noise_model = NoiseModel(measurement, noise_scale)
    likelihood = likelihood_of(measurement, noise_model.scales)
    cell = measurement.grid.cell_rad
    problem = Problem(
        likelihood=likelihood,
        field=measurement.grid.shape,
        resolution=fit_beam(likelihood.typical.psf, cell).width_rad / cell,
        solver=solver,
        hint=hint,
        noise_model=noise_model.remeasure if noise_scale is None else None,
    )
    posterior = PRIORS[prior](problem)
    posterior = replace(posterior, widening=noise_model.widening)
    beam = fit_beam(posterior.likelihood.typical.psf, cell)
    return Inference(posterior=posterior, noise_scales=noise_model.scales, beam=beam)


def likelihood_of(measurement: Measurement, scales: NoiseScales) -> Likelihood:
    """The sum of the exposures, each weighted by its noise scale."""
    dirty = np.zeros(measurement.canvas.shape)
    psf = np.zeros([2 * side for side in dirty.shape])
    for pointing, exposure in measurement.exposures.items():
        precision = scales[pointing.noise_group] ** -2
        dirty += precision * exposure.dirty
        psf += precision * exposure.psf
    return Convolution(dirty=dirty, psf=psf)


class NoiseModel:
    """The latest noise scales of a measurement.

    Before there is a model the sky counts as noise, so the scales start high and fall as it is
    fitted. That is the safe side: the brightest emission enters first.
    """

    def __init__(self, measurement: Measurement, given: float | NoiseScales | None) -> None:
        self._measurement = measurement
        groups = sorted({pointing.noise_group for pointing in measurement.exposures})
        self._floors = dict.fromkeys(groups, 0.0)
        self.widening = 1.0
        if given is None:
            self.scales = self._measured(None, 0.0, dict.fromkeys(groups, 1.0))
            self._floors = {g: LEAST_NOISE_SHARE * s for g, s in self.scales.items()}
        else:
            self.scales = given if isinstance(given, dict) else dict.fromkeys(groups, given)

    def remeasure(self, model: Floats, fitted_parameters: float) -> Likelihood:
        self.scales = self._measured(model, fitted_parameters, self.scales)
        return likelihood_of(self._measurement, self.scales)

    def _measured(self, model: Floats | None, fitted: float, scales: NoiseScales) -> NoiseScales:
        exposures = self._measurement.exposures
        misfits: dict[NoiseGroup, list[noise.Misfit]] = {group: [] for group in scales}
        # The fitted parameters are shared out by the information that each sample holds.
        sampled = dict.fromkeys(scales, 0.0)
        total = sum(e.weight_sum / scales[p.noise_group] ** 2 for p, e in exposures.items())
        for pointing, exposure in exposures.items():
            points, group = exposure.sample.points, pointing.noise_group
            cell = exposure.grid.cell_rad
            visibilities = 0.0 if model is None else predict(model, cell, points.u, points.v)
            misfits[group].append(noise.misfit(points, visibilities))
            sampled[group] += float(points.weights.sum()) / scales[group] ** 2
        # Each group counts by its share of the information.
        excess = [noise.excess_where_bright(each) ** 2 for each in misfits.values()]
        self.widening = float(np.sqrt(np.average(excess, weights=list(sampled.values()))))
        return {
            group: max(
                noise.noise_scale(each, fitted * sampled[group] / total), self._floors[group]
            )
            or 1.0
            for group, each in misfits.items()
        }
