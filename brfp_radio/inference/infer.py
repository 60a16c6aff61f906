"""From a measurement to the posterior of the sky, measuring the noise on the way."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import on_canvas
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.rounds import fit_adaptive
from brfp_radio.bayes.priors.problem import Problem, joined_hints
from brfp_radio.bayes.priors.stationary import fit_stationary
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.bayes.solvers.solver import DENSE, Solver
from brfp_radio.inference.calibration import Calibration
from brfp_radio.inference.data_model import DataModel, GainsDivergedError
from brfp_radio.inference.response import NoiseScales, Response, response_of
from brfp_radio.inference.short_spacings import Agreement, ShortSpacings, projections_of
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gains.solution import GainSolution, SharedGains
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

PRIORS = {"adaptive": fit_adaptive, "stationary": fit_stationary}


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference:
    """The posterior in Jy/pixel, and the noise and the gains that it assumes.

    `agreement` compares a single dish, if there is one, with the visibilities.
    """

    posterior: SkyPosterior
    data: DataModel
    agreement: Agreement | None = None
    gains: GainSolution | None = None

    @property
    def noise_scales(self) -> NoiseScales:
        return self.data.scales

    @property
    def measurement(self) -> Measurement:
        """The data, with the gains divided out."""
        return self.data.measurement

    @property
    def likelihood(self) -> Likelihood:
        """Those visibilities on the canvas, each exposure divided by its s²."""
        return self.data.visibilities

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
    prior: str | Callable[[Problem], SkyPosterior] = "adaptive",
    noise_scale: float | NoiseScales | None = None,
    solver: Solver = DENSE,
    spacings: ShortSpacings | None = None,
    drifts: bool = False,
    shared: SharedGains | None = None,
    mask: Bools | None = None,
    hint: Floats | None = None,
    tuning: Tuning = DEFAULT,
) -> Inference:
    """Train the prior and condition it. The noise scales are measured unless they are given.

    If the measurement has kept averages, the antennas' gains are unknowns too. They are constant
    unless `drifts`, and `shared` is their prior if other planes have measured them. Emission may
    lie only in the pixels of `mask`, if it is given, and is expected where `hint`, in Jy/pixel,
    has it.
    """
    grid, canvas = measurement.grid, measurement.canvas
    has_antennas = all(each.averager.averages for each in measurement.exposures.values())

    def trained(given: float | NoiseScales | None, expected: NoiseScales | None) -> Inference:
        if has_antennas:
            try:
                return trained_with(Calibration(measurement, drifts, shared), given, expected)
            except GainsDivergedError:
                logger.warning(
                    "No set of antenna gains suits these data, so the calibration is trusted. %s",
                    advice("gains_diverged"),
                )
        return trained_with(None, given, expected)

    def trained_with(
        calibration: Calibration | None,
        given: float | NoiseScales | None,
        expected: NoiseScales | None,
    ) -> Inference:
        data, of_dish = DataModel(measurement, given, calibration, expected), None
        if spacings is not None:
            beam = response_of(data.visibilities).beam(measurement, spacings.frequency_hz, canvas)
            data.projections, of_dish = projections_of(spacings, grid, canvas, beam)
        problem = Problem(
            likelihood=data.likelihood,
            field=grid.shape,
            resolution=fit_beam(data.visibilities.stationary.psf, grid.cell_rad).width_rad
            / grid.cell_rad,
            solver=solver,
            hint=joined_hints([hint, of_dish], canvas.shape),
            mask=None if mask is None else on_canvas(mask, canvas.shape),
            tuning=tuning,
            refit=data.refit if data.learns else None,
        )
        posterior = (PRIORS[prior] if isinstance(prior, str) else prior)(problem)
        data.finish(posterior.fit)
        if data.calibration is None:
            return Inference(posterior=posterior, data=data)
        gains = data.calibration.solution(data.scales)
        posterior = replace(posterior, shift_covariance=gains.shift_covariance)
        return Inference(posterior=posterior, data=data, gains=gains)

    inference = trained(noise_scale, None)
    scales = inference.noise_scales
    if not inference.response.is_flat(measurement, scales):
        logger.info("The arrays' weights are on different scales: fitting again with those found")
        del inference
        inference = trained(None, scales)
    if spacings is None or spacings.dish is None:
        return inference
    samples = inference.data.projections[0]
    return replace(
        inference, agreement=Agreement.of(inference.posterior, samples, spacings.dish, solver)
    )
