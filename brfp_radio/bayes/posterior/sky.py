"""The posterior of an image: its mean, its error bars, and the errors of any linear measurement."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Shape, centre_of, on_canvas
from brfp_radio.bayes.posterior.grain import ErrorTerm, convolved
from brfp_radio.bayes.posterior.variance import variance_map
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import in_threads

ONE_PIXEL = np.ones((1, 1))
DRAWS_AT_ONCE = 64
# Of an iterative solve for a covariance. It is tight because differences of sums cancel. A lone
# variance errs by only the square of its solve's error.
TOLERANCE = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class SkyPosterior:
    """A Gaussian over images of `shape`, the middle of the likelihood's canvas.

    It is the sum of the fit's Gaussians and of what is too weak for them, which has the mean
    `faint_mean` on the canvas and scatters by the `grains`.

    A `kernel` is a square patch with an odd side, symmetric about its centre. `shift_covariance` is
    that of the image's position as a whole, in rows and columns, if the data leave it uncertain.
    """

    shape: Shape
    fit: Fit
    faint_mean: Floats | None = None
    grains: tuple[ErrorTerm, ...] = ()
    shift_covariance: Floats | None = None

    @property
    def likelihood(self) -> Likelihood:
        return self.fit.likelihood

    @cached_property
    def canvas_mean(self) -> Floats:
        """The mean on the whole canvas: what the data's residuals are taken against."""
        return self.fit.image if self.faint_mean is None else self.fit.image + self.faint_mean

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
        for own in in_threads(lambda grain: grain.variance(kernel), self.grains):
            variance += own[self.window]
        for change in self._shifts:
            variance += convolved(change, kernel)[self.window] ** 2
        return np.sqrt(variance)

    def covariance(self, weights: Sequence[Floats] | sparse.csr_array) -> Floats:
        """The covariance matrix of the sums Σ weight × image.

        `weights` holds an image for each sum, or is a sparse matrix with each as one flat row.
        """
        rows = weights if sparse.issparse(weights) else as_rows(weights)
        assert isinstance(rows, sparse.csr_array)
        prior, count = self.fit.prior, rows.shape[0]
        whitened, covariance = np.empty((count, len(prior.std))), np.zeros((count, count))
        for index in range(count):
            canvas = self.on_canvas(rows[[index]].toarray().reshape(self.shape))
            whitened[index] = prior.std * prior.basis.analyse(canvas)
            for grain in self.grains:
                spread = grain.covariance_times(canvas if count > 1 else canvas.astype(np.float32))
                covariance[index] += rows @ spread[self.window].ravel()
        share = TOLERANCE if count > 1 else TOLERANCE**0.5
        covariance += np.array([whitened @ self.fit.solve(each, share) for each in whitened])
        for change in self._shifts:
            moved = rows @ change[self.window].ravel()
            covariance += np.outer(moved, moved)
        return (covariance + covariance.T) / 2

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Images drawn from the posterior. A longer run starts with the draws of a shorter."""
        prior, (of_fit, of_grains, of_shift) = self.fit.prior, rng.spawn(3)
        for start in range(0, count, DRAWS_AT_ONCE):
            normals = of_fit.standard_normal((min(DRAWS_AT_ONCE, count - start), len(prior.std)))
            for scatter in self.fit.scatter(normals.T).T:
                error = prior.basis.synthesise(prior.std * scatter)
                error += sum(grain.scatter(of_grains) for grain in self.grains)
                error += sum(of_shift.standard_normal() * change for change in self._shifts)
                yield self.mean + error[self.window]

    def on_canvas(self, image: Floats) -> Floats:
        """The image with a margin of zeros."""
        return on_canvas(np.asarray(image, float), self.fit.prior.basis.shape)

    @cached_property
    def _shifts(self) -> Sequence[Floats]:
        """The image's change for one standard deviation along each axis of its position."""
        if self.shift_covariance is None:
            return []
        variances, axes = np.linalg.eigh(self.shift_covariance)
        slopes = np.gradient(self.canvas_mean)
        return list(np.tensordot((axes * np.sqrt(np.abs(variances))).T, slopes, 1))


def as_rows(images: Iterable[Floats]) -> sparse.csr_array:
    """Images of weights as the rows of a sparse matrix, since most are zero almost everywhere."""
    return sparse.vstack([sparse.csr_array(each.reshape(1, -1)) for each in images], format="csr")
