"""The errors of many sums over small patches, for far less than their full covariance costs."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.background import Background
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.texture import Texture
from brfp_radio.runtime.threads import blas_for

Box = tuple[slice, slice]


def patch_variances(posterior: SkyPosterior, patches: Sequence[tuple[Box, Floats]]) -> Floats:
    """The variance of Σ weights × image, for each box of the image with its weights."""
    fit, prior = posterior.fit, posterior.fit.prior
    whitened, variances = np.empty((len(prior.std), len(patches))), np.zeros(len(patches))
    floor = None if posterior.background is None else _by_lag(posterior.background)
    texture = Texture(prior)
    for index, (box, weights) in enumerate(patches):
        canvas = np.zeros(prior.basis.shape)
        canvas[posterior.window][box] = weights
        whitened[:, index] = prior.std * prior.basis.analyse(canvas)
        if floor is not None:
            variances[index] = _stationary_variance(weights, floor)
            variances[index] += np.vdot(canvas, texture.covariance_times(canvas))
    with blas_for(len(whitened)):
        fitted = np.einsum("np,np->p", whitened, fit.factor.solve(whitened))
    if fit.factor.is_tapered:
        own, exact = (np.sum((whitened.T @ draws) ** 2, axis=1) for draws in fit.paired_draws)
        fitted *= exact / own
    return variances + fitted


def _by_lag(background: Background) -> tuple[Floats, Floats]:
    """Its covariance at lags down and to the right, and down and to the left."""
    right, left = np.zeros((2, *background.data.dirty.shape))
    right[0, 0] = left[0, -1] = 1
    return background.covariance_times(right), background.covariance_times(left)[:, ::-1]


def _stationary_variance(weights: Floats, by_lag: tuple[Floats, Floats]) -> float:
    ny, nx = weights.shape
    padded, total = (2 * ny, 2 * nx), 0.0
    # A lag stands for its opposite too, and those on an axis are in both quadrants.
    counts = np.outer(*(np.where(np.arange(side), 1, 0.5) for side in (ny, nx))) * 2
    for mirrored, covariance in zip((weights, weights[:, ::-1]), by_lag, strict=True):
        overlap = fft.irfft2(np.abs(fft.rfft2(mirrored, padded)) ** 2, padded)[:ny, :nx]
        total += float(np.sum(counts * overlap * covariance[:ny, :nx]))
    return total
