"""The least positive prior mean that keeps the image from sinking below zero.

Where short spacings are missing, a prior of zero mean gives up flux and digs a bowl around the
source. Here the smoothed image is held up at its deepest minima. The forces that do so are the dual
variables of a small quadratic programme, and amount to a prior mean. The covariance is left as it
was, so the error bars claim no knowledge from this step.

Sky that is truly negative, as where too much continuum was subtracted, could be lifted only onto a
pedestal. The data would see that lift, and not one of a bowl: so they decide which it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, local_maxima, smoothed
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.pivoting import non_negative_solution
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import blas_for

# Supports are added in so many passes, and at most so many in each.
PASSES, NEW_SUPPORTS = 3, 300
# The lift's share of an unseen scale's variance fades by this power.
FADING = 8
# Negative sky ends at this share of its depth, and so many resolutions beyond: a support on its
# rim would still raise it.
NEGATIVE_EDGE, NEGATIVE_MARGIN = 0.02, 2.0

NO_SUPPORTS: Ints = np.zeros((0, 2), dtype=int)


@dataclass(frozen=True, kw_only=True, eq=False)
class Lift:
    """The lifted fit, the pixels (m, 2) that bear the load, and where the sky may be negative."""

    fit: Fit
    supports: Ints
    negative: Bools


def lift_bowls(fit: Fit, problem: Problem, negative: Bools, supports: Ints) -> Lift:
    """Lift the bowls that the data allow to be lifted.

    `supports` are the pixels to try first; `negative` marks where absorption was found so far.
    """
    if not len(fit.prior.basis):
        return Lift(fit=fit, supports=NO_SUPPORTS, negative=negative)
    resolution, tuning = problem.resolution, problem.tuning
    level = smoothed(fit.image.astype(np.float32), tuning.bowl_width * resolution / FWHM_PER_SIGMA)
    negative = negative | _dips_at(negative, level, resolution)
    lifted, supports = _lifted(fit, level, problem, negative, supports)
    if fit.chi2_between(lifted) > tuning.refused_chi2:
        held = np.zeros_like(negative)
        held[tuple(supports.T)] = True
        negative = negative | _dips_at(held, level, resolution)
        lifted, supports = fit, NO_SUPPORTS
    return Lift(fit=lifted, supports=supports, negative=negative)


def _dips_at(places: Bools, level: Floats, resolution: float) -> Bools:
    """The whole of each negative part of `level` that touches `places`, with a margin."""
    depth = level[places].min(initial=0.0)
    if not depth:
        return np.zeros_like(places)
    labels = ndimage.label(level < NEGATIVE_EDGE * depth)[0]
    dips = np.isin(labels, labels[places]) & (labels > 0)
    return ndimage.distance_transform_edt(~dips) <= NEGATIVE_MARGIN * resolution


def _lifted(
    fit: Fit, free_level: Floats, problem: Problem, exempt: Bools, supports: Ints
) -> tuple[Fit, Ints]:
    resolution, tuning = problem.resolution, problem.tuning
    blur, level = tuning.bowl_width * resolution / FWHM_PER_SIGMA, free_level
    slack = tuning.bowl_slack * float(np.abs(level).max())
    supports = supports[~exempt[tuple(supports.T)]]
    force, anchors = np.zeros_like(fit.whitened), _Anchors(fit, resolution, tuning.unseen_ratio)
    for attempt in range(PASSES):
        deepest = local_maxima(np.where(exempt, 0, -level), int(resolution / 2), 2 * slack)
        if not len(deepest) and (attempt or not len(supports)):
            break
        supports = np.concatenate([supports, deepest[:NEW_SUPPORTS]])
        probes = sparse.diags_array(fit.prior.std) @ fit.prior.basis.values_at(supports, blur)
        with blas_for(len(force)):
            covariance, reactions = anchors.hold(probes)
        loads = _loads(covariance, -slack - free_level[tuple(supports.T)], slack)
        force, supports = probes @ loads, supports[loads > 0]
        force[anchors.indices] -= reactions @ loads
        rise = (fit.prior.std * fit.factor.solve(force)).astype(np.float32)
        level = free_level + smoothed(fit.prior.basis.synthesise(rise), blur)
    return (fit.with_force(force) if force.any() else fit), supports


class _Anchors:
    """Springs on the coefficients that the data hardly see, so that a lift leaves them alone."""

    def __init__(self, fit: Fit, resolution: float, unseen_ratio: float) -> None:
        self._fit, noise = fit, fit.likelihood.flux_noise
        shares = np.ones(len(fit.whitened))
        for term, part in zip(fit.prior.basis.terms, fit.prior.basis.slices, strict=True):
            if term.sigma > resolution:
                shares[part] = (unseen_ratio * noise(term.sigma / 2) / noise(term.sigma)) ** FADING
        self.indices = np.flatnonzero(shares < 1)
        self._give = shares[self.indices] / (1 - shares[self.indices])

    def hold(self, probes: sparse.csr_array) -> tuple[Floats, Floats]:
        """The covariance of these sums under the springs, and the springs' forces for each."""
        count = len(self.indices)
        units = sparse.eye_array(probes.shape[0], format="csc")[:, self.indices]
        joint = self._fit.factor.covariance_of(sparse.hstack([units, probes], format="csr"))
        softness = joint[:count, :count] + np.diag(self._give)
        reactions = np.linalg.solve(softness, joint[:count, count:])
        return joint[count:, count:] - joint[count:, :count] @ reactions, reactions


def _loads(covariance: Floats, depths: Floats, slack: float) -> Floats:
    """The non-negative λ that minimise ½ λᵀ S λ − λᵀ depths, for S the softened covariance."""
    scale = np.sqrt(covariance.diagonal() + slack**2)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return non_negative_solution(correlation, depths / scale) / scale
