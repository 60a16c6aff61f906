"""The errors of many sums over small patches, for far less than their full covariance costs."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import blas_for

AT_ONCE = 500
# With a local factor, so many of the largest sums are solved for exactly, to this share of the
# solution. A variance then errs by the square of that.
SOLVED, SHARE = 4, 0.15

Box = tuple[slice, slice]


def patch_variances(posterior: SkyPosterior, patches: Sequence[tuple[Box, Floats]]) -> Floats:
    """The variance of Σ weights × image, for each box of the image with its weights."""
    fit, prior = posterior.fit, posterior.fit.prior
    variances, columns = np.zeros(len(patches)), []
    for index, (box, weights) in enumerate(patches):
        canvas = np.zeros(prior.basis.shape)
        canvas[posterior.window][box] = weights
        columns.append(sparse.csc_array((prior.std * prior.basis.analyse(canvas))[:, None]))
        for grain in posterior.grains:
            variances[index] += np.vdot(canvas, grain.covariance_times(canvas))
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
