"""A posterior whose image is carried, by uncertain ratios, to where the data do not lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.posterior.sky import ONE_PIXEL, SkyPosterior, as_rows
from brfp_radio.bayes.ratios.field import RatioErrors


@dataclass(frozen=True, kw_only=True, eq=False)
class RescaledPosterior(SkyPosterior):
    """The image of `base`, times `factor`. Its `canvas_mean` stays the one that the data see.

    Attributes
    ----------
    levers
        The factor's relative error is the sum of these fields' errors, each times its number.
    spread : ndarray, shape (coefficients, k)
        A root of the covariance that those fields add to the whitened coefficients of `base`.
    """

    base: SkyPosterior
    factor: Floats
    levers: Sequence[tuple[float, RatioErrors]]
    spread: Floats

    @classmethod
    def around(cls, base: SkyPosterior, **others: Any) -> Self:
        inherited = {each.name: getattr(base, each.name) for each in fields(SkyPosterior)}
        return cls(**inherited, base=base, **others)

    @cached_property
    def rescaled_mean(self) -> Floats:
        """On the canvas."""
        return self.canvas_mean * self.factor

    @property
    def mean(self) -> Floats:
        return self.rescaled_mean[self.window]

    def smoothed_mean(self, kernel: Floats) -> Floats:
        return convolved(self.rescaled_mean, kernel)[self.window]

    def std(self, kernel: Floats = ONE_PIXEL) -> Floats:
        """The factor is taken as even across the kernel."""
        added = np.zeros(self.factor.shape)
        for lever, errors in self.levers:
            added += lever**2 * errors.variance(self.rescaled_mean, kernel)
        for mode in self._modes():
            added += (mode * kernel if kernel.size == 1 else convolved(mode, kernel)) ** 2
        return np.hypot(self.factor[self.window] * self.base.std(kernel), added[self.window] ** 0.5)

    def covariance(self, weights: Sequence[Floats] | sparse.csr_array) -> Floats:
        rows = weights if isinstance(weights, sparse.csr_array) else as_rows(weights)
        factor = sparse.diags_array(self.factor[self.window].ravel())
        covariance = self.base.covariance(sparse.csr_array(rows @ factor))
        for lever, errors in self.levers:
            images = (rows[[at]].toarray().reshape(self.shape) for at in range(rows.shape[0]))
            sums = (self.rescaled_mean * self.on_canvas(each) for each in images)
            covariance += lever**2 * errors.covariance(sums)
        for mode in self._modes():
            moved = rows @ mode[self.window].ravel()
            covariance += np.outer(moved, moved)
        return covariance

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        (of_base, own), prior = rng.spawn(2), self.fit.prior
        for draw in self.base.draws(count, of_base):
            whitened = self.spread @ own.standard_normal(self.spread.shape[1])
            error = prior.basis.synthesise(prior.std * whitened)
            for lever, errors in self.levers:
                error += lever * errors.scatter(own) * self.canvas_mean
            yield (draw + error[self.window]) * self.factor[self.window]

    def _modes(self) -> Iterator[Floats]:
        prior = self.fit.prior
        return (self.factor * prior.basis.synthesise(prior.std * each) for each in self.spread.T)


def factor_of(posterior: SkyPosterior) -> Floats | float:
    """From the posterior's `canvas_mean` to the image that it stands for."""
    return posterior.factor if isinstance(posterior, RescaledPosterior) else 1.0
