"""Emission that the model lacks, found in the residual at each scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, log, pi, sqrt

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA
from brfp_radio.bayes.problem import Problem
from brfp_radio.bayes.scales import Scale

# Pure noise passes a scale's threshold somewhere in the field about this often.
FALSE_ALARMS = 0.02
# Only what reaches this share of the best score enters; the rest may be its sidelobes.
SIDELOBE_SHARE = 0.5
# Missing short spacings ring every source with a negative bowl, so absorption enters only when it
# outscores all emission by this factor.
ABSORPTION_MARGIN = 1.5
# Overlapping nodes at every scale each claim the whole of a source, so each gets this share.
SEED_SHARE = 0.1
# An absorber's region ends where its Gaussians have fallen to this share of their peak.
REGION_EDGE = 0.02
SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True, kw_only=True, eq=False)
class Detection:
    """What was found.

    Attributes
    ----------
    brightness : ndarray, the canvas's shape
        A rough and non-negative picture of it.
    absorbing : ndarray of bool, or False
        Where it is negative.
    score : float
        Its best signal-to-noise ratio; zero if there is nothing.
    """

    brightness: Floats
    absorbing: Bools | bool
    score: float


def detect(residual: Floats, scales: Sequence[Scale], problem: Problem, wary: bool) -> Detection:
    """Match the residual dirty image against each scale's Gaussians.

    When `wary`, a scale's threshold rises with the scatter of its scores, so that calibration
    errors that ripple over the whole field do not pass for emission.
    """
    beam_sigma = problem.resolution / FWHM_PER_SIGMA
    noises = [problem.likelihood.typical.flux_noise(scale.sigma) for scale in scales]
    scores = [scale.analyse(residual) * noise for scale, noise in zip(scales, noises, strict=True)]
    emission = max(score.max() for score in scores)
    absorption = max(-score.min() for score in scores)
    sign = -1 if absorption > ABSORPTION_MARGIN * emission else 1
    best = float(emission if sign > 0 else absorption)

    brightness, region = np.zeros(residual.shape), np.zeros(residual.shape)
    for scale, score, noise in zip(scales, scores, noises, strict=True):
        width = hypot(scale.sigma, beam_sigma)
        threshold = _threshold(problem.field[0] * problem.field[1] / (2 * width**2))
        if wary and score.size > 50:
            threshold *= max(1, SIGMA_PER_MAD * float(np.median(np.abs(score))))
        nodes = sign * score > max(threshold, SIDELOBE_SHARE * best)
        if nodes.any():
            term = scale.term(nodes)
            term.add_to(brightness, SEED_SHARE * noise * np.abs(score[nodes]))
            if sign < 0:
                replace(term, sigma=width).add_to(region, np.full(len(term), 2 * pi * width**2))
    return Detection(
        brightness=brightness,
        absorbing=sign < 0 and region > REGION_EDGE,
        score=best if brightness.any() else 0.0,
    )


def _threshold(trials: float) -> float:
    """The score that noise passes `FALSE_ALARMS` times in so many trials.

    A Gaussian's tail beyond t is about exp(−t²/2) / 10 for t near four.
    """
    return sqrt(2 * log(max(trials, 10) / (10 * FALSE_ALARMS)))
