"""The posterior of an image: its mean, its error bars, and the errors of any linear measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.background import Background
from brfp_radio.bayes.lattice import Shape, centre_of
from brfp_radio.bayes.likelihood import Likelihood
from brfp_radio.bayes.solver import Fit
from brfp_radio.bayes.variance import variance_map

ONE_PIXEL = np.ones((1, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class SkyPosterior:
    """A Gaussian over images of `shape`, the middle of the likelihood's canvas.

    A `kernel` is a square patch with an odd side, symmetric about its centre. `widening`
    multiplies every error: the same as scaling the noise and the prior together, which leaves the
    mean where it is.
    """

    shape: Shape
    fit: Fit
    background: Background | None = None
    widening: float = 1.0

    @property
    def likelihood(self) -> Likelihood:
        return self.fit.likelihood

    @cached_property
    def canvas_mean(self) -> Floats:
        """The mean on the whole canvas: what the data's residuals are taken against."""
        if self.background is None:
            return self.fit.image
        residual = self.likelihood.dirty - self.likelihood.apply(self.fit.image)
        return self.fit.image + self.background.mean(residual)

    @property
    def mean(self) -> Floats:
        return self.canvas_mean[self.window]

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the image lies on the canvas."""
        return centre_of(self.fit.prior.basis.shape, self.shape)

    def smoothed_mean(self, kernel: Floats) -> Floats:
        """The mean of the image convolved with `kernel`."""
        return convolved(self.canvas_mean, kernel)[self.window]

    def std(self, kernel: Floats = ONE_PIXEL) -> Floats:
        """The standard deviation of each pixel of the image convolved with `kernel`."""
        variance = variance_map(self.fit, kernel, self.window)
        if self.background is not None:
            variance += self.background.variance(kernel)
        return self.widening * np.sqrt(variance)

    def covariance(self, weights: Sequence[Floats]) -> Floats:
        """The covariance matrix of the sums Σ weight × image, one for each image of weights."""
        prior = self.fit.prior
        whitened = np.column_stack(
            [prior.std * prior.basis.analyse(self._on_canvas(each)) for each in weights]
        )
        covariance = whitened.T @ np.column_stack([self.fit.solve(each) for each in whitened.T])
        if self.background is not None:
            for row, ours in zip(covariance, weights, strict=True):
                spread = self.background.covariance_times(self._on_canvas(ours))[self.window]
                row += [np.vdot(spread, theirs) for theirs in weights]
        return self.widening**2 * (covariance + covariance.T) / 2

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Images drawn from the posterior."""
        prior = self.fit.prior
        for scatter in self.fit.factor.scatter(rng.standard_normal((count, len(prior.std))).T).T:
            error = prior.basis.synthesise(prior.std * scatter)
            if self.background is not None:
                error += self.background.scatter(rng)
            yield self.mean + self.widening * error[self.window]

    def _on_canvas(self, image: Floats) -> Floats:
        canvas = np.zeros(self.fit.prior.basis.shape)
        canvas[self.window] = image
        return canvas


def convolved(image: Floats, kernel: Floats) -> Floats:
    """The image convolved with a kernel, taking it as zero beyond its edges."""
    reach = len(kernel) // 2
    padded = [fft.next_fast_len(side + 2 * reach, real=True) for side in image.shape]
    whole = fft.irfft2(fft.rfft2(image, padded) * fft.rfft2(kernel, padded), padded)
    return whole[reach : reach + image.shape[0], reach : reach + image.shape[1]]
