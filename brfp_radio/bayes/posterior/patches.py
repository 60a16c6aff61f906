"""The errors of many sums over small patches, for far less than their full covariance costs."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.background import Background
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.texture import Texture
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import blas_for

AT_ONCE = 500
# With a local factor, so many of the largest sums are solved for exactly, to this share of the
# solution. A variance then errs by the square of that.
SOLVED, SHARE = 12, 0.1

Box = tuple[slice, slice]


def patch_variances(posterior: SkyPosterior, patches: Sequence[tuple[Box, Floats]]) -> Floats:
    """The variance of Σ weights × image, for each box of the image with its weights."""
    fit, prior = posterior.fit, posterior.fit.prior
    floor = None if posterior.background is None else _by_lag(posterior.background)
    texture, variances, columns = Texture(prior), np.zeros(len(patches)), []
    for index, (box, weights) in enumerate(patches):
        canvas = np.zeros(prior.basis.shape)
        canvas[posterior.window][box] = weights
        columns.append(sparse.csc_array((prior.std * prior.basis.analyse(canvas))[:, None]))
        if floor is not None:
            variances[index] = _stationary_variance(weights, floor)
            variances[index] += np.vdot(canvas, texture.covariance_times(canvas))
    return variances + _fitted_variances(fit, sparse.hstack(columns, format="csc"))


def _fitted_variances(fit: Fit, sums: sparse.csc_array) -> Floats:
    """Of the sums of z whose weights are these columns."""
    batches = (sums[:, start : start + AT_ONCE] for start in range(0, sums.shape[1], AT_ONCE))
    with blas_for(sums.shape[0]):
        variances = np.concatenate(
            [fit.factor.covariance_of(b.tocsr()).diagonal() for b in batches]
        )
    if fit.factor.is_exact or not variances.any():
        return variances
    # The smaller sums share the correction that paired draws give them on average.
    order = np.argsort(-variances)[: np.count_nonzero(variances)]
    largest, rest = order[:SOLVED], order[SOLVED:]
    if len(rest):
        own, exact = (
            np.sum((sums[:, rest].T @ draws) ** 2 / variances[rest, None])
            for draws in fit.paired_draws
        )
        variances[rest] *= exact / own
    for index in largest:
        weights = sums[:, [index]].toarray().ravel()
        variances[index] = weights @ fit.solve(weights, SHARE)
    return variances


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
