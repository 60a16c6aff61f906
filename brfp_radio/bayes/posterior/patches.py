"""The errors of many sums over small patches, for far less than their full covariance costs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import Shape, reach_of
from brfp_radio.bayes.posterior.grain import ErrorTerm, Grain
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Fit, Prior
from brfp_radio.runtime.threads import blas_for

AT_ONCE = 500
# With a sparse factor, so many of the largest sums are solved for exactly, to this share of the
# solution. A variance then errs by the square of that.
SOLVED, SHARE = 4, 0.15

Box = tuple[slice, slice]


def patch_variances(posterior: SkyPosterior, patches: Sequence[tuple[Box, Floats]]) -> Floats:
    """The variance of Σ weights × image, for each box of the image with its weights."""
    prior, variances, columns = posterior.fit.prior, np.zeros(len(patches)), []
    for index, (box, weights) in enumerate(patches):
        top, left = (
            at.start + own.indices(at.stop - at.start)[0]
            for at, own in zip(posterior.window, box, strict=True)
        )
        columns.append(_analysed(prior, top, left, weights))
        variances[index] = sum(
            _variance_of(grain, top, left, weights, prior.basis.shape) for grain in posterior.grains
        )
    return variances + _fitted_variances(posterior.fit, sparse.hstack(columns, format="csc"))


def _analysed(prior: Prior, top: int, left: int, weights: Floats) -> sparse.csc_array:
    """D Φᵀ times a patch that starts at this pixel of the canvas, as a column."""
    (ny, nx), basis = weights.shape, prior.basis
    indices = [np.zeros(0, int)]
    values: list[Floats] = [np.zeros(0)]
    for term, part in zip(basis.terms, basis.slices, strict=True):
        if len(near := term.within(top, top + ny - 1, left, left + nx - 1, reach_of(term.sigma))):
            moved = replace(term, rows=term.rows[near] - top, columns=term.columns[near] - left)
            indices.append(part.start + near)
            values.append(moved.analyse(weights))
    rows = np.concatenate(indices)
    entries = prior.std[rows] * np.concatenate(values), rows, [0, len(rows)]
    return sparse.csc_array(entries, shape=(len(basis), 1))


def _variance_of(term: ErrorTerm, top: int, left: int, weights: Floats, canvas: Shape) -> float:
    """A grain's needs only the patch's surroundings."""
    if isinstance(term, Grain):
        reach, (ny, nx) = len(term.stamp) // 2, weights.shape
        first = max(top - reach, 0), max(left - reach, 0)
        power = term.power[first[0] : top + ny + reach, first[1] : left + nx + reach]
        term, top, left = replace(term, power=power), top - first[0], left - first[1]
        canvas = power.shape[0], power.shape[1]
    image = np.zeros(canvas, np.float32)
    image[top : top + len(weights), left : left + weights.shape[1]] = weights
    return float(np.vdot(term.covariance_times(image), image))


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
