"""Emission that the model lacks, found in the residual at each scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp, hypot, log, pi, sqrt

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Term, centre_of, local_maxima, smoothed
from brfp_radio.bayes.priors.adaptive.scales import Scale
from brfp_radio.bayes.priors.problem import Problem

# Pure noise passes a scale's threshold about this often: somewhere in the field, and somewhere
# near the emission found so far, where more of it is likely.
FALSE_ALARMS, FALSE_ALARMS_NEARBY = 0.05, 0.5
# Near is within this many resolutions of the faintest detectable point, and further from the rest.
NEARBY, FAINTEST = 3.0, 4.0
LEAST_THRESHOLD = 2.5
# Only what reaches this share of the best score enters; the rest may be its sidelobes.
SIDELOBE_SHARE = 0.5
# Missing short spacings ring every source with a negative bowl, so absorption enters only when it
# outscores all emission by this factor.
ABSORPTION_MARGIN = 1.5
# An absorber's region ends where its Gaussians have fallen to this share of their peak.
REGION_EDGE = 0.02
# A peak is resolved if a Gaussian whose σ is this share of the resolution scores more than a point.
RESOLVED_WIDTH = 0.5
# The scatter of scores is measured by their median, where there are this many.
LEAST_FOR_SCATTER, SIGMA_PER_MAD = 50, 1.4826


@dataclass(frozen=True, kw_only=True, eq=False)
class Detection:
    """What was found.

    Attributes
    ----------
    brightness, points : ndarray, the canvas's shape
        Rough and non-negative pictures: of all of it, and of the peaks that look unresolved.
    absorbing : ndarray of bool, or False
        Where it is negative.
    score : float
        Its best signal-to-noise ratio; zero if there is nothing.
    """

    brightness: Floats
    points: Floats
    absorbing: Bools | bool
    score: float


def detect(model: Floats, scales: Sequence[Scale], problem: Problem, robust: bool) -> Detection:
    """Match what `model` leaves of the data against a point and against each scale's Gaussians.

    When `robust`, a threshold rises with the scatter of its scores, so that calibration errors that
    ripple over the whole field do not pass for emission.
    """
    data, fourier = problem.likelihood.stationary, problem.likelihood.fourier
    residual = fourier.dirty - fourier.apply(model) if model.any() else fourier.dirty
    near = _near(model, problem)
    areas = (problem.field[0] * problem.field[1], int(np.count_nonzero(near)))
    noises = [data.flux_noise(scale.sigma) for scale in scales]
    scores = [scale.analyse(residual) * noise for scale, noise in zip(scales, noises, strict=True)]
    scatters = [_scatter(score) if robust else 1.0 for score in scores]
    emission = max(score.max() for score in scores)
    absorption = max(-score.min() for score in scores)
    sign = -1 if absorption > ABSORPTION_MARGIN * emission else 1
    best = float(emission if sign > 0 else absorption)
    brightness, points, region = np.zeros((3, *residual.shape))

    def width_of(sigma: float) -> float:
        return hypot(sigma, problem.resolution / FWHM_PER_SIGMA)

    def thresholds_for(sigma: float, scatter: float) -> tuple[float, float]:
        """Anywhere, and near the model."""
        anywhere, nearby = (
            max(scatter * _threshold(area / width_of(sigma) ** 2, rate), SIDELOBE_SHARE * best)
            for area, rate in zip(areas, (FALSE_ALARMS, FALSE_ALARMS_NEARBY), strict=True)
        )
        return anywhere, nearby

    def seed(picture: Floats, term: Term, fluxes: Floats) -> None:
        term.add_to(picture, fluxes)
        if sign < 0:
            width = width_of(term.sigma)
            replace(term, sigma=width).add_to(region, np.full(len(term), 2 * pi * width**2))

    for scale, score, noise, scatter in zip(scales, scores, noises, scatters, strict=True):
        anywhere, nearby = thresholds_for(scale.sigma, scatter)
        is_near = near[np.ix_(scale.rows, scale.columns)] & (sign > 0)
        nodes = sign * score > np.where(is_near, nearby, anywhere)
        if nodes.any():
            # Neighbouring nodes see the same flux, and share it.
            overlap = sqrt(2) * width_of(scale.sigma) / scale.step
            sharing = 2 * pi * overlap**2 * smoothed(nodes.astype(float), overlap)[nodes]
            seed(brightness, scale.term(nodes), noise * np.abs(score[nodes]) / sharing)
    peaks = _unresolved_peaks(sign * residual, problem, thresholds_for(0, scatters[0])[0])
    if len(peaks):
        term = Term(sigma=scales[0].sigma, rows=peaks[:, 0], columns=peaks[:, 1])
        seed(points, term, sign * residual[term.rows, term.columns] * data.noise**2)
    return Detection(
        brightness=brightness,
        points=points,
        absorbing=sign < 0 and region > REGION_EDGE,
        score=best if brightness.any() or len(peaks) else 0.0,
    )


def _scatter(score: Floats) -> float:
    """Of the scores, and at least that of noise."""
    # Beyond a mosaic's edge there are no data, and the score is exactly zero.
    seen = np.abs(score[score != 0])
    if len(seen) <= LEAST_FOR_SCATTER:
        return 1.0
    return max(1.0, SIGMA_PER_MAD * float(np.partition(seen, len(seen) // 2)[len(seen) // 2]))


def _unresolved_peaks(residual: Floats, problem: Problem, threshold: float) -> Ints:
    """The significant peaks (m, 2) in the field that a point fits as well as a wider Gaussian."""
    data, window = problem.likelihood.stationary, centre_of(residual.shape, problem.field)
    peaks = local_maxima(residual[window], int(problem.resolution), threshold / data.noise)
    peaks += [part.start for part in window]
    if not len(peaks):
        return peaks
    wider = Term(sigma=RESOLVED_WIDTH * problem.resolution, rows=peaks[:, 0], columns=peaks[:, 1])
    as_wider = wider.analyse(residual) * data.flux_noise(wider.sigma)
    return peaks[residual[tuple(peaks.T)] * data.noise > as_wider]


def _near(model: Floats, problem: Problem) -> Bools:
    sigma = NEARBY * problem.resolution / 2
    level = FAINTEST * problem.likelihood.stationary.noise * exp(-2) / (2 * pi * sigma**2)
    return smoothed(model, sigma) > level


def _threshold(patches: float, rate: float) -> float:
    """The score that smooth noise passes `rate` times in an area of `patches` times σ².

    Its peaks above t number about patches × t exp(−t²/2) / (2π)^1.5, in which t is near four.
    """
    return max(sqrt(2 * log(1 + 4 * patches / (2 * pi) ** 1.5 / rate)), LEAST_THRESHOLD)
