"""The paper's prior: stationary, with a squared-exponential kernel trained by the evidence.

Gaussians of width σ on a lattice, with equal and independent coefficients, have the covariance
exp(−d² / 4σ²), which is the paper's kernel with α = 1 / 4σ².
"""

from math import ceil, sqrt

import numpy as np

from brfp_radio.bayes.lattice import Basis, Shape, Term, lattice_positions, reach_of
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.bayes.solvers.solver import Fit, Prior, condition
from brfp_radio.progress import track

# The lattice is this fine or finer, so that the covariance ripples by under 0.4%.
LEAST_SIGMA_PER_STEP = 0.8
# The search for σ starts here, as a share of the resolution, and moves by this factor.
FIRST_SIGMA, SIGMA_FACTOR = 0.45, 1.25
MAX_TRIALS = 8
# The evidence needs the dense factor, several times in each trial: hence this size of lattice.
MAX_COEFFICIENTS, EXACT = 6000, solver_for("dense")
# The amplitude has settled once an update changes it by less than this share.
SETTLED = 0.05


def stationary_prior(canvas: Shape, field: Shape, sigma: float, amplitude: float) -> Prior:
    """The prior whose pixels have the standard deviation `amplitude`."""
    step = max(1, int(sigma / LEAST_SIGMA_PER_STEP))
    axes = [
        lattice_positions(length, side + reach_of(sigma), step, sigma)
        for length, side in zip(canvas, field, strict=True)
    ]
    rows, columns = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    term = Term(sigma=sigma, rows=rows, columns=columns)
    std = amplitude * step / float(term.profile @ term.profile)
    basis = Basis(shape=canvas, terms=(term,))
    return Prior(basis=basis, std=np.full(len(term), std))


def fit_stationary(problem: Problem) -> SkyPosterior:
    """Train the kernel's width and amplitude by the evidence, and condition on the data."""
    likelihood = problem.likelihood
    canvas, field = likelihood.dirty.shape, problem.field
    narrowest = LEAST_SIGMA_PER_STEP * ceil(sqrt(field[0] * field[1] / MAX_COEFFICIENTS)) + 1e-9
    widest = max(min(canvas) / 16, narrowest)
    sigma = float(np.clip(FIRST_SIGMA * problem.resolution, narrowest, widest))
    dirty = likelihood.fourier.dirty * (likelihood.stationary.noise / problem.resolution) ** 2

    # The noise is measured under a prior that is loose enough for the peak. The trained one
    # shrinks bright emission, which would then count as noise, and be shrunk further.
    loose = stationary_prior(canvas, field, sigma, float(np.abs(dirty).max()))
    for _ in track(range(2 if problem.refit else 0), "Measuring the noise"):
        problem, _ = problem.after(condition(problem.likelihood, loose, EXACT))
    amplitude = float(dirty.std())
    best, amplitude = _trained(problem, sigma, amplitude)

    factor, has_moved = SIGMA_FACTOR, False
    for _ in track(range(MAX_TRIALS), "Training the kernel"):
        trial = float(np.clip(sigma * factor, narrowest, widest))
        if trial != sigma:
            fit, trial_amplitude = _trained(problem, trial, amplitude)
            if fit.log_evidence > best.log_evidence:
                best, sigma, amplitude, has_moved = fit, trial, trial_amplitude, True
                continue
        if has_moved or factor < 1:
            break
        factor = 1 / factor
    return SkyPosterior(shape=field, fit=condition(best.likelihood, best.prior, problem.solver))


def _trained(
    problem: Problem, sigma: float, amplitude: float, updates: int = 6
) -> tuple[Fit, float]:
    """Climb the evidence in the amplitude by MacKay's fixed point; the last fit and its update."""
    for _ in range(updates):
        prior = stationary_prior(problem.likelihood.dirty.shape, problem.field, sigma, amplitude)
        fit = condition(problem.likelihood, prior, EXACT)
        # One coefficient's worth on each side keeps the amplitude above zero in pure noise.
        change = sqrt((fit.whitened @ fit.whitened + 1) / (fit.determined.sum() + 1))
        amplitude *= change
        if abs(change - 1) < SETTLED:
            break
    return fit, amplitude
