"""From a measurement to the posterior of the sky, measuring the noise on the way."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.rounds import fit_adaptive
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.priors.stationary import fit_stationary
from brfp_radio.bayes.solvers.solver import DENSE, Solver
from brfp_radio.inference import mosaic
from brfp_radio.inference.mosaic import NoiseScales as NoiseScales
from brfp_radio.inference.short_spacings import Agreement, ShortSpacings, with_short_spacings
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.beams.restoring import Beam, fit_beam
from brfp_radio.measure.fourier import predict
from brfp_radio.measure.grid import Grid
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
    """The posterior in Jy/pixel, the noise scales s that it assumes, and the natural beam.

    `agreement` compares a single dish, if there is one, with the visibilities.
    """

    posterior: SkyPosterior
    noise_scales: NoiseScales
    beam: Beam
    agreement: Agreement | None = None

    @property
    def likelihood(self) -> Likelihood:
        """The visibilities on the canvas, each exposure divided by its s²."""
        return self.posterior.likelihood.fourier

    @property
    def map_noise(self) -> float:
        """The noise of the naturally weighted dirty image, in Jy/beam."""
        return self.likelihood.stationary.noise

    def likelihood_for(self, other: Measurement) -> Likelihood:
        """What other visibilities of the same pointings say of this posterior's image."""
        if isinstance(ours := self.likelihood, Mosaic):
            return mosaic.mosaic_of(other, self.noise_scales, ours.envelope)
        return likelihood_of(other, self.noise_scales)


def infer(
    measurement: Measurement,
    *,
    prior: str = "adaptive",
    noise_scale: float | NoiseScales | None = None,
    hint: Floats | None = None,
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
            hint=hint,
            noise_model=noise_model.remeasure if noise_scale is None else None,
        )
        if spacings is not None:
            canvas = measurement.canvas
            beam = beam_of(measurement, likelihood, spacings.frequency_hz, canvas)
            problem = with_short_spacings(problem, spacings, canvas, beam)
        posterior = PRIORS[prior](problem)
        return Inference(
            posterior=posterior,
            noise_scales=noise_model.scales,
            beam=fit_beam(posterior.likelihood.stationary.psf, cell),
        )

    inference = trained(NoiseModel(measurement, noise_scale))
    fitted, scales = inference.likelihood, inference.noise_scales
    if isinstance(fitted, Mosaic) and not mosaic.is_flat(fitted, measurement, scales):
        logger.info("The arrays' weights are on different scales: fitting again with those found")
        del inference, fitted
        inference = trained(NoiseModel(measurement, None, expected=scales))
    if spacings is None or spacings.dish is None:
        return inference
    return replace(inference, agreement=Agreement.of(inference.posterior, spacings.dish, solver))


def likelihood_of(measurement: Measurement, scales: NoiseScales) -> Likelihood:
    """The sum of the exposures, each weighted by its noise scale."""
    if mosaic.is_mosaic(measurement):
        return mosaic.mosaic_of(measurement, scales, mosaic.envelope_of(measurement, scales))
    dirty = np.zeros(measurement.canvas.shape)
    psf = np.zeros([2 * side for side in dirty.shape])
    for pointing, exposure in measurement.exposures.items():
        precision = scales[pointing.noise_group] ** -2
        dirty += precision * exposure.dirty
        psf += precision * exposure.psf
    return Convolution(dirty=dirty, psf=psf)


def beam_of(
    measurement: Measurement, likelihood: Likelihood, frequency_hz: float, grid: Grid
) -> Floats:
    """The primary beam of the likelihood's image, on the measurement's field or its canvas."""
    if isinstance(likelihood, Mosaic):
        return mosaic.mosaic_beam(likelihood)[centre_of(likelihood.envelope.shape, grid.shape)]
    # Outside a mosaic, the beams are all much the same.
    beams = [primary_beam(pointing, frequency_hz, grid) for pointing in measurement.exposures]
    return np.average(beams, 0, [each.weight_sum for each in measurement.exposures.values()])


def measured_scales(measurement: Measurement, inference: Inference) -> NoiseScales:
    """The noise scales that the residuals of a finished inference imply."""
    fit, scales = inference.posterior.fit, inference.noise_scales
    seen = as_seen(measurement, inference.likelihood, fit.image)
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
            self.scales = _measured(measurement, None, 0.0, ones)
        else:
            self.scales = expected = (
                given if isinstance(given, dict) else dict.fromkeys(ones, given)
            )
        self._floors = {group: LEAST_NOISE_SHARE * scale for group, scale in self.scales.items()}
        self.likelihood: Likelihood
        if mosaic.is_mosaic(measurement):
            envelope = mosaic.envelope_of(measurement, expected or ones)
            self.likelihood = mosaic.mosaic_of(measurement, self.scales, envelope)
        else:
            self.likelihood = likelihood_of(measurement, self.scales)

    def remeasure(self, model: Floats, fitted_parameters: float) -> Likelihood:
        measurement, last, old = self._measurement, self.likelihood, self.scales
        scales = _measured(measurement, as_seen(measurement, last, model), fitted_parameters, old)
        self.scales = {group: max(scale, self._floors[group]) for group, scale in scales.items()}
        if isinstance(last, Mosaic):
            self.likelihood = mosaic.rescaled(last, measurement, self.scales)
        elif len(old) == 1:
            (group,) = old
            self.likelihood = last.stationary.scaled((old[group] / self.scales[group]) ** 2)
        else:
            self.likelihood = likelihood_of(measurement, self.scales)
        return self.likelihood


def as_seen(measurement: Measurement, likelihood: Likelihood, model: Floats) -> Iterator[Floats]:
    """The model as each exposure sees it, on that exposure's canvas."""
    if isinstance(likelihood, Mosaic):
        return (view.gain * model[view.window] for view in likelihood.views)
    return (model for _ in measurement.exposures)


def _measured(
    measurement: Measurement, models: Iterator[Floats] | None, fitted: float, scales: NoiseScales
) -> NoiseScales:
    """The scales against a model of each exposure, if there is one."""
    exposures = measurement.exposures
    misfits: dict[NoiseGroup, list[noise.Misfit]] = {each.noise_group: [] for each in exposures}
    # The fitted parameters are shared out by the information that each sample holds.
    sampled = dict.fromkeys(misfits, 0.0)
    total = sum(e.weight_sum / scales[p.noise_group] ** 2 for p, e in exposures.items())
    for pointing, exposure in exposures.items():
        points, group = exposure.sample.points, pointing.noise_group
        cell = exposure.grid.cell_rad
        visibilities = 0.0 if models is None else predict(next(models), cell, points.u, points.v)
        misfits[group].append(noise.misfit(points, visibilities))
        sampled[group] += float(points.weights.sum()) / scales[group] ** 2

    def scale_of(group: NoiseGroup) -> float:
        own = misfits[group], fitted * sampled[group] / total
        return noise.noise_scale(*own) * noise.excess_where_bright(*own) or 1.0

    return {group: scale_of(group) for group in sorted(misfits)}
