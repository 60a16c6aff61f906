"""Emission that the model lacks, found in the residual at each scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, log, pi, sqrt

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.data.likelihood import rough_residual
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Term, centre_of, local_maxima, smoothed
from brfp_radio.bayes.priors.adaptive.scales import Scale
from brfp_radio.bayes.priors.problem import Problem

# An absorber's region ends where its Gaussians have fallen to this share of their peak.
REGION_EDGE = 0.02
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
    peak : float
        The residual's, whether or not it stands out of the rest.
    """

    brightness: Floats
    points: Floats
    absorbing: Bools | bool
    score: float
    peak: float


def detect(model: Floats, scales: Sequence[Scale], problem: Problem, robust: bool) -> Detection:
    """Match what `model` leaves of the data against a point and against each scale's Gaussians.

    When `robust`, a threshold rises with the scatter of its scores, so that calibration errors that
    ripple over the whole field do not pass for emission.
    """
    data, fourier = problem.likelihood.stationary, problem.likelihood.fourier
    residual = rough_residual(fourier, model) if model.any() else fourier.dirty
    tuning, mask = problem.tuning, problem.mask
    area = problem.field[0] * problem.field[1] if mask is None else int(mask.sum())
    noises = [data.flux_noise(scale.sigma) for scale in scales]
    # In units of the noise, so that single precision serves whatever the unit of the data.
    sigmas = (residual * data.noise).astype(np.float32)
    scores = [s.analyse(sigmas) * (n / data.noise) for s, n in zip(scales, noises, strict=True)]
    scatters = [scatter_of(score) if robust else 1.0 for score in scores]
    if mask is not None:
        scores = [score * scale.is_allowed for scale, score in zip(scales, scores, strict=True)]
    emission = max(score.max() for score in scores)
    absorption = max(-score.min() for score in scores)
    sign = -1 if absorption > tuning.absorption_margin * emission else 1
    best = float(emission if sign > 0 else absorption)
    brightness, points, region = np.zeros((3, *residual.shape))

    def width_of(sigma: float) -> float:
        return hypot(sigma, problem.resolution / FWHM_PER_SIGMA)

    def threshold_for(sigma: float, scatter: float) -> float:
        by_chance = threshold_of(area / width_of(sigma) ** 2, tuning.false_alarms)
        return max(scatter * by_chance, tuning.sidelobe_share * best)

    def seed(picture: Floats, term: Term, fluxes: Floats) -> None:
        term.add_to(picture, fluxes)
        if sign < 0:
            width = width_of(term.sigma)
            replace(term, sigma=width).add_to(region, np.full(len(term), 2 * pi * width**2))

    for scale, score, noise, scatter in zip(scales, scores, noises, scatters, strict=True):
        nodes = sign * score > threshold_for(scale.sigma, scatter)
        if nodes.any():
            # Neighbouring nodes see the same flux, and share it.
            overlap = sqrt(2) * width_of(scale.sigma) / scale.step
            sharing = 2 * pi * overlap**2 * smoothed(nodes.astype(float), overlap)[nodes]
            seed(brightness, scale.term(nodes), noise * np.abs(score[nodes]) / sharing)
    peaks = _unresolved_peaks(sign * residual, problem, threshold_for(0, scatters[0]))
    if len(peaks):
        term = Term(sigma=scales[0].sigma, rows=peaks[:, 0], columns=peaks[:, 1])
        seed(points, term, sign * residual[term.rows, term.columns] * data.noise**2)
    return Detection(
        brightness=brightness,
        points=points,
        absorbing=sign < 0 and region > REGION_EDGE,
        score=best if brightness.any() or len(peaks) else 0.0,
        peak=best,
    )


def scatter_of(score: Floats) -> float:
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
    if problem.mask is not None:
        peaks = peaks[problem.mask[tuple(peaks.T)]]
    if not len(peaks):
        return peaks
    wider = Term(sigma=problem.resolution / 2, rows=peaks[:, 0], columns=peaks[:, 1])
    as_wider = wider.analyse(residual) * data.flux_noise(wider.sigma)
    return peaks[residual[tuple(peaks.T)] * data.noise > as_wider]


def threshold_of(patches: float, rate: float) -> float:
    """The score that smooth noise passes `rate` times in an area of `patches` times σ².

    Its peaks above t number about patches × t exp(−t²/2) / (2π)^1.5, in which t is near four;
    and the smallest area has one.
    """
    return sqrt(2 * log((1 + 4 * patches / (2 * pi) ** 1.5) / rate))
