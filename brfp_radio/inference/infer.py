"""From a measurement to the posterior of the sky, measuring the noise on the way."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.rounds import fit_adaptive
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.priors.stationary import fit_stationary
from brfp_radio.bayes.solvers.solver import DENSE, Solver
from brfp_radio.inference.response import NoiseScales, Response, likelihood_of, response_of
from brfp_radio.inference.short_spacings import Agreement, ShortSpacings, with_short_spacings
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import NoiseGroup

logger = logging.getLogger(__name__)

PRIORS = {"adaptive": fit_adaptive, "stationary": fit_stationary}
# The noise is never taken below this share of the data's own rms: noiseless simulations would
# otherwise ask for more than the basis and the arithmetic can give.
LEAST_NOISE_SHARE = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference:
    """The posterior in Jy/pixel, and the noise scales s that it assumes.

    `agreement` compares a single dish, if there is one, with the visibilities.
    """

    posterior: SkyPosterior
    noise_scales: NoiseScales
    agreement: Agreement | None = None

    @property
    def likelihood(self) -> Likelihood:
        """The visibilities on the canvas, each exposure divided by its s²."""
        return self.posterior.likelihood.fourier

    @property
    def map_noise(self) -> float:
        """The noise of the naturally weighted dirty image, in Jy/beam."""
        return self.likelihood.stationary.noise

    @property
    def response(self) -> Response:
        return response_of(self.likelihood)


def infer(
    measurement: Measurement,
    *,
    prior: str = "adaptive",
    noise_scale: float | NoiseScales | None = None,
    solver: Solver = DENSE,
    spacings: ShortSpacings | None = None,
) -> Inference:
    """Train the prior and condition it. The noise scales are measured unless they are given."""
    cell = measurement.grid.cell_rad

    def trained(noise_model: NoiseModel) -> Inference:
        likelihood = noise_model.likelihood
        problem = Problem(
            likelihood=likelihood,
            field=measurement.grid.shape,
            resolution=fit_beam(likelihood.stationary.psf, cell).width_rad / cell,
            solver=solver,
            noise_model=noise_model.remeasure if noise_scale is None else None,
        )
        if spacings is not None:
            canvas = measurement.canvas
            beam = response_of(likelihood).beam(measurement, spacings.frequency_hz, canvas)
            problem = with_short_spacings(problem, spacings, canvas, beam)
        posterior = PRIORS[prior](problem)
        return Inference(posterior=posterior, noise_scales=noise_model.scales)

    inference = trained(NoiseModel(measurement, noise_scale))
    scales = inference.noise_scales
    if not inference.response.is_flat(measurement, scales):
        logger.info("The arrays' weights are on different scales: fitting again with those found")
        del inference
        inference = trained(NoiseModel(measurement, None, expected=scales))
    if spacings is None or spacings.dish is None:
        return inference
    return replace(inference, agreement=Agreement.of(inference.posterior, spacings.dish, solver))


def measured_scales(measurement: Measurement, inference: Inference) -> NoiseScales:
    """The noise scales that the residuals of a finished inference imply."""
    fit, scales = inference.posterior.fit, inference.noise_scales
    seen = inference.response.at_samples(measurement, fit.image)
    return _measured(measurement, seen, float(fit.determined.sum()), scales)


class NoiseModel:
    """The latest noise scales of a measurement, and its likelihood under them.

    Before there is a model the sky counts as noise, so the scales start high and fall as it is
    fitted. That is the safe side: the brightest emission enters first. A mosaic's unknown must not
    change meanwhile, so its noise is made flat for the `expected` scales, by default all one.
    """

    def __init__(
        self,
        measurement: Measurement,
        given: float | NoiseScales | None,
        expected: NoiseScales | None = None,
    ) -> None:
        self._measurement = measurement
        ones = dict.fromkeys(sorted({each.noise_group for each in measurement.exposures}), 1.0)
        if given is None:
            self.scales = _measured(measurement, repeat(0.0), 0.0, ones)
        else:
            self.scales = expected = (
                given if isinstance(given, dict) else dict.fromkeys(ones, given)
            )
        self._floors = {group: LEAST_NOISE_SHARE * scale for group, scale in self.scales.items()}
        self.likelihood = likelihood_of(measurement, self.scales, flat_for=expected or ones)

    def remeasure(self, model: Floats, fitted_parameters: float) -> Likelihood:
        measurement, response, old = self._measurement, response_of(self.likelihood), self.scales
        seen = response.at_samples(measurement, model)
        scales = _measured(measurement, seen, fitted_parameters, old)
        self.scales = {group: max(scale, self._floors[group]) for group, scale in scales.items()}
        self.likelihood = response.rescaled(measurement, old, self.scales)
        return self.likelihood


def _measured(
    measurement: Measurement,
    models: Iterator[Complexes | float],
    fitted: float,
    scales: NoiseScales,
) -> NoiseScales:
    """The scales against a model's visibilities at each exposure's sample."""
    exposures = measurement.exposures
    misfits: dict[NoiseGroup, list[noise.Misfit]] = {each.noise_group: [] for each in exposures}
    # The fitted parameters are shared out by the information that each sample holds.
    sampled = dict.fromkeys(misfits, 0.0)
    total = sum(e.weight_sum / scales[p.noise_group] ** 2 for p, e in exposures.items())
    for pointing, exposure in exposures.items():
        points, group = exposure.sample.points, pointing.noise_group
        misfits[group].append(noise.misfit(points, next(models)))
        sampled[group] += float(points.weights.sum()) / scales[group] ** 2

    def scale_of(group: NoiseGroup) -> float:
        own = misfits[group], fitted * sampled[group] / total
        return noise.noise_scale(*own) * noise.excess_where_bright(*own) or 1.0

    return {group: scale_of(group) for group in sorted(misfits)}
