"""The posteriors of Q, U and V: each is Stokes I times a smooth fraction, plus a remainder."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.ratios.companion import Companion, CompanionFitter
from brfp_radio.bayes.ratios.prior import Expectation
from brfp_radio.bayes.solvers.solver import Solver
from brfp_radio.inference.companions.residuals import noise_factor
from brfp_radio.inference.infer import Inference
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import Measurement

# Q and U share a prior, since the sky has no preferred angle. Dust and jets are polarised by a few
# per cent, and masers and stars by up to all of their flux. Most sources have far less V.
KINDS = {
    "QU": Expectation(overall=0.5, by_source=0.2, by_scale=0.02),
    "V": Expectation(overall=0.5, by_source=0.2, by_scale=0.003),
}
# Noiseless simulations would otherwise ask for more than the model of Stokes I can give.
LEAST_NOISE_FACTOR = 0.02


# One parameter's sums, given what fraction of Stokes I it is, since that says what spectrum it has.
StokesSums = Callable[[str, Floats | float], Measurement]


def infer_polarisation(
    of_i: Inference, names: str, sums: StokesSums, solver: Solver, measures_noise: bool
) -> dict[str, Companion]:
    """The sums have the samples and the weights of Stokes I, with its gains divided out."""
    scales, response, grid = of_i.noise_scales, of_i.response, of_i.measurement.grid
    data = response.for_other(sums(names[0], 0.0), scales)
    resolution = fit_beam(data.stationary.psf, 1.0).width_rad
    problem = Problem(likelihood=data, field=grid.shape, resolution=resolution, solver=solver)
    fitter = CompanionFitter(of_i.posterior, problem, KINDS["QU"])
    dirty_of = lru_cache(len(names))(
        lambda measurement: response.for_other(measurement, scales).dirty
    )

    def look(
        own: Sequence[str], found: Sequence[Companion | None], fitted: float
    ) -> tuple[Floats, float]:
        dirties, factor = [], LEAST_NOISE_FACTOR if measures_noise else 1.0
        for name, each in zip(own, found, strict=True):
            measurement = sums(name, each.ratio.mean if each else 0.0)
            dirties.append(dirty_of(measurement))
            if measures_noise:
                sky = each.canvas_mean if each else np.zeros(data.dirty.shape)
                factor = max(factor, noise_factor(measurement, response, scales, sky, fitted))
        return np.array(dirties), factor

    companions: dict[str, Companion] = {}
    for kind, expected in KINDS.items():
        if own := [name for name in kind if name in names]:
            companions |= zip(own, fitter.fit(len(own), expected, partial(look, own)), strict=True)
    return companions
