"""The posteriors of Q, U and V: each is Stokes I times a smooth fraction, plus a remainder."""

from collections.abc import Mapping, Sequence
from functools import partial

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


def infer_polarisation(
    of_i: Inference, measurements: Mapping[str, Measurement], solver: Solver, measures_noise: bool
) -> dict[str, Companion]:
    """Each measurement has the samples and the weights of Stokes I, with its gains divided out."""
    scales, response, grid = of_i.noise_scales, of_i.response, of_i.measurement.grid
    likelihoods = {name: response.for_other(each, scales) for name, each in measurements.items()}
    data = next(iter(likelihoods.values()))
    resolution = fit_beam(data.stationary.psf, grid.cell_rad).width_rad / grid.cell_rad
    problem = Problem(likelihood=data, field=grid.shape, resolution=resolution, solver=solver)
    fitter = CompanionFitter(of_i.posterior, problem, KINDS["QU"])

    def noisiest(names: Sequence[str], skies: Sequence[Floats], fitted: float) -> float:
        if not measures_noise:
            return 1.0
        factors = (
            noise_factor(measurements[name], response, scales, sky, fitted)
            for name, sky in zip(names, skies, strict=True)
        )
        return max(LEAST_NOISE_FACTOR, *factors)

    found: dict[str, Companion] = {}
    for kind, expected in KINDS.items():
        if names := [name for name in kind if name in measurements]:
            dirties = [likelihoods[name].dirty for name in names]
            found |= zip(
                names, fitter.fit(dirties, expected, partial(noisiest, names)), strict=True
            )
    return found
