"""Images of either sign that follow a leading one: y = x f + r, for a ratio f and a remainder r."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import log

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.ratios.field import Ratio
from brfp_radio.bayes.ratios.fitting import RatioFitter, in_box
from brfp_radio.bayes.ratios.prior import Expectation, basis_for
from brfp_radio.bayes.ratios.remainder import Remainder
from brfp_radio.bayes.ratios.rescaled import factor_of

MOST_ROUNDS = 16
# The fit has settled once a round changes the noise by under this share, and d by under so many σ.
SETTLED, MOVED_SIGMAS = 0.02, 1.0
# What the leading image misses need not share the ratio of what it holds: it may differ by this.
STRAY_RATIO = 0.1

# Given the images so far, if any, and how many parameters each has fitted: each one's d, and the
# noise over that of the likelihood.
Look = Callable[[Sequence["Companion | None"], float], tuple[Floats, float]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Companion:
    """The posterior of y, with the names that `SkyPosterior` has.

    It shares the leader's error, times the ratio. `remainder` is of r over `noise_factor`.
    """

    leader: SkyPosterior
    ratio: Ratio
    noise_factor: float
    remainder: SkyPosterior | None = None

    @cached_property
    def canvas_mean(self) -> Floats:
        return self.leader.canvas_mean * self.ratio.mean + self.canvas_remainder

    @property
    def canvas_remainder(self) -> Floats | float:
        return self.noise_factor * self.remainder.canvas_mean if self.remainder else 0.0

    @property
    def mean(self) -> Floats:
        return self._rescaled_mean[self.leader.window]

    @property
    def mean_ratio(self) -> Floats:
        return self.ratio.mean[self.leader.window]

    def smoothed_mean(self, kernel: Floats) -> Floats:
        return convolved(self._rescaled_mean, kernel)[self.leader.window]

    def std(self, kernel: Floats, leaders: Floats) -> Floats:
        """`leaders` is the leader's standard deviation under the same kernel."""
        own = self.ratio.errors.variance(self.leader.canvas_mean, kernel)
        variance = (own * factor_of(self.leader) ** 2)[self.leader.window]
        variance += (self.mean_ratio**2 + STRAY_RATIO**2) * leaders**2
        if self.remainder:
            variance += (self.noise_factor * self.remainder.std(kernel)) ** 2
        return np.sqrt(variance)

    def own_variance(self, weights: Floats) -> float:
        """Of Σ weights × y, were the leader known."""
        sums = [self.leader.on_canvas(weights * self.leader.mean)]
        variance = self.ratio.errors.covariance(sums)
        if self.remainder:
            variance += self.noise_factor**2 * self.remainder.covariance([weights])
        return float(variance.item())

    def draw(self, leaders: Floats, rng: np.random.Generator) -> Floats:
        """An image that goes with this draw of the leader."""
        leader, errors = self.leader, self.ratio.errors
        ratio = errors.scatter(rng)[leader.window]
        shared = self.mean_ratio + STRAY_RATIO * rng.standard_normal()
        image = self.mean + leader.mean * ratio + shared * (leaders - leader.mean)
        if self.remainder:
            image += self.noise_factor * (next(self.remainder.draws(1, rng)) - self.remainder.mean)
        return image

    @property
    def _rescaled_mean(self) -> Floats:
        return self.canvas_mean * factor_of(self.leader)


def joint_sums(
    leader: SkyPosterior, companions: Sequence[Companion], weights: Floats
) -> tuple[Floats, Floats]:
    """Σ weights × image, of the leader and then of each companion; and their covariance."""
    covariance = leader.covariance([weights, *(weights * each.mean_ratio for each in companions)])
    stray = STRAY_RATIO**2 * covariance[0, 0]
    covariance += np.diag([0, *(each.own_variance(weights) + stray for each in companions)])
    means = [leader.mean, *(each.mean for each in companions)]
    return np.array([np.vdot(weights, each) for each in means]), covariance


class CompanionFitter:
    """Fits images whose data all have the P of the problem's likelihood, up to a factor."""

    def __init__(self, leader: SkyPosterior, problem: Problem, expected: Expectation) -> None:
        self._leader, self._problem = leader, problem
        data, image = problem.likelihood, leader.canvas_mean
        noise = data.stationary.noise
        basis = basis_for(image, noise, problem.resolution, expected)
        self._ratios = RatioFitter(
            image, basis, in_box(data, basis.box), noise**-2, problem.resolution
        )

    def fit(self, count: int, expected: Expectation, look: Look) -> list[Companion]:
        """So many images, which share their prior and their noise.

        The sky counts as noise until it is fitted, so the noise starts high and falls.
        """
        problem, leader = self._problem, self._leader
        apply, remainder = problem.likelihood.apply, Remainder(problem)
        dirties, factor = look([None] * count, 0.0)
        of_rests: Floats | float = 0.0
        for _ in range(MOST_ROUNDS):
            ratios = self._ratios.fit(list(dirties - of_rests), expected, factor**-2)
            of_ratios = np.array([apply(leader.canvas_mean * each.mean) for each in ratios])
            fits = remainder.fit(list(dirties - of_ratios), factor)
            rests = [SkyPosterior(shape=leader.shape, fit=fit) for fit in fits]
            found = [
                Companion(leader=leader, ratio=ratio, noise_factor=factor, remainder=rest)
                for ratio, rest in zip_longest(ratios, rests)
            ]
            if fits:
                of_rests = factor * np.array([apply(fit.image) for fit in fits])
            fitted = self._ratios.determined + (fits[0].determined.sum() if fits else 0.0)
            used, before = dirties, factor
            dirties, factor = look(found, fitted)
            moved = np.abs(dirties - used).max() * problem.likelihood.stationary.noise / factor
            # A ratio that was fitted under too high a noise, or to other data, leaves what the
            # next one will take.
            is_steady = moved < MOVED_SIGMAS
            has_more = is_steady and remainder.widen(list(dirties - of_ratios - of_rests), before)
            if is_steady and not has_more and abs(log(factor / before)) < SETTLED:
                break
        return found
