"""The least positive prior mean that keeps the image from sinking below zero.

Where short spacings are missing, a prior of zero mean gives up flux and digs a bowl around the
source. Here the smoothed image is held up at its deepest minima. The forces that do so are the dual
variables of a small quadratic programme, and amount to a prior mean. The covariance is left as it
was, so the error bars claim no knowledge from this step.
"""

from math import pi

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, local_maxima, smoothed
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import blas_for

# Bowls are looked for at this many times the resolution. At the resolution itself, every dip of
# the noise would raise a pedestal under the whole source.
BLUR = 2.0
# The image may sink to this share of the noise, or of its peak: around a bright source the basis
# rings a little, and fighting that would bias the source.
SLACK_IN_NOISE, SLACK_IN_PEAK = 0.15, 0.0015
# Each support yields by this share of its pixel's own variance, so that firm data can overrule it.
COMPLIANCE = 0.05
# Supports are added in so many passes, and at most so many in each.
PASSES, NEW_SUPPORTS = 3, 300

NO_SUPPORTS: Ints = np.zeros((0, 2), dtype=int)


def lift_bowls(fit: Fit, resolution: float, exempt: Bools, supports: Ints) -> tuple[Fit, Ints]:
    """The fit with its bowls lifted, and the pixels (m, 2) that bear the load.

    `supports` are the pixels to try first; `exempt` marks where the sky may be negative.
    """
    if not len(fit.prior.basis):
        return fit, NO_SUPPORTS
    blur = BLUR * resolution / FWHM_PER_SIGMA
    level = free_level = smoothed(fit.image, blur)
    noise = fit.likelihood.stationary.noise / (2 * pi * (blur / BLUR) ** 2)
    slack = max(SLACK_IN_NOISE * noise, SLACK_IN_PEAK * float(np.abs(level).max()))
    supports = supports[~exempt[tuple(supports.T)]]
    force = np.zeros_like(fit.whitened)
    for attempt in range(PASSES):
        deepest = local_maxima(np.where(exempt, 0, -level), int(resolution / 2), 2 * slack)
        if not len(deepest) and (attempt or not len(supports)):
            break
        supports = np.concatenate([supports, deepest[:NEW_SUPPORTS]])
        probes = np.concatenate([term.values_at(supports, blur) for term in fit.prior.basis.terms])
        probes *= fit.prior.std[:, None]
        with blas_for(len(probes)):
            responses = fit.factor.solve(probes)
        loads = _loads(probes.T @ responses, -slack - free_level[tuple(supports.T)], slack)
        force, supports = probes @ loads, supports[loads > 0]
        rise = fit.prior.basis.synthesise(fit.prior.std * (responses @ loads))
        level = free_level + smoothed(rise, blur)
    return (fit.with_force(force) if force.any() else fit), supports


def _loads(covariance: Floats, depths: Floats, slack: float) -> Floats:
    """The non-negative λ that minimise ½ λᵀ S λ − λᵀ depths, for S the softened covariance."""
    from scipy.optimize import nnls

    scale = np.sqrt((1 + COMPLIANCE) * covariance.diagonal() + slack**2)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    lower = np.linalg.cholesky(correlation)
    target = np.linalg.solve(lower, depths / scale)
    return nnls(lower.T, target, maxiter=20 * len(target))[0] / scale
