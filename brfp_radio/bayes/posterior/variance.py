"""Variance maps from the covariance of the coefficients, one tile of samples at a time.

Only the Gaussians that touch a tile enter its samples, so no large product is ever formed. The
map is first made of the widest Gaussians alone, with few samples. The sampling is then doubled
again and again: by interpolation, except in tiles where narrower Gaussians join in.
"""

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.posterior.rooted import RootFactor
from brfp_radio.bayes.posterior.sparse_variance import sparse_variance_map
from brfp_radio.bayes.posterior.stamps import Stamped, coarser, doubled, stamps_of
from brfp_radio.bayes.solvers.inverse_cholesky import SparseInverseFactor
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.runtime.threads import blas_for

TILE_SAMPLES = 12


def variance_map(fit: Fit, kernel: Floats, window: tuple[slice, ...]) -> Floats:
    """The posterior variance of the image convolved with `kernel`, in a window of the canvas."""
    if isinstance(fit.factor, SparseInverseFactor):
        return sparse_variance_map(fit, fit.factor, kernel, window)
    rows, columns = (np.arange(part.start, part.stop) for part in window)
    with blas_for(len(fit.prior.basis)):
        return _std_map(fit, stamps_of(fit.prior.basis, kernel), rows, columns, 1) ** 2


def _std_map(fit: Fit, terms: list[Stamped], rows: Ints, columns: Ints, stride: int) -> Floats:
    """The standard deviation of the sum of these terms, at samples that are `stride` apart."""
    if wider := [each for each in terms if each.stride > stride]:
        coarse = _std_map(fit, wider, coarser(rows, stride), coarser(columns, stride), 2 * stride)
        std = doubled(coarse, len(rows), len(columns))
    else:
        std = np.zeros((len(rows), len(columns)))
    joining = [each for each in terms if each.stride == stride]
    for top, left in _tiles_touched(joining, rows, columns):
        tile = slice(top, top + TILE_SAMPLES), slice(left, left + TILE_SAMPLES)
        std[tile] = _tile_std(fit, terms, rows[tile[0]], columns[tile[1]])
    return std


def _tiles_touched(terms: list[Stamped], rows: Ints, columns: Ints) -> Ints:
    """The first row and column, in samples, of each tile that any of the Gaussians touches."""
    touched = np.zeros([len(at[::TILE_SAMPLES]) for at in (rows, columns)])
    for each in terms:
        down, across = (
            (centres > at[::TILE_SAMPLES, None] - each.reach)
            & (centres < np.append(at[TILE_SAMPLES::TILE_SAMPLES], at[-1])[:, None] + each.reach)
            for at, centres in ((rows, each.term.rows), (columns, each.term.columns))
        )
        touched += down.astype(np.float32) @ across.T.astype(np.float32)
    return TILE_SAMPLES * np.argwhere(touched)


def _tile_std(fit: Fit, terms: list[Stamped], rows: Ints, columns: Ints) -> Floats | float:
    near = [(each, which) for each in terms if len(which := each.touching(rows, columns))]
    if not near:
        return 0.0
    indices = np.concatenate([each.first + which for each, which in near])
    responses = np.concatenate([each.at(which, rows, columns) for each, which in near])
    responses *= fit.prior.std[indices, None]
    if isinstance(fit.factor, RootFactor):
        roots = fit.factor.root[indices].T @ responses.astype(np.float32)
        variance = np.einsum("kp,kp->p", roots, roots)
    else:
        variance = np.einsum("ap,ap->p", fit.factor.covariance(indices) @ responses, responses)
    return np.sqrt(np.maximum(variance, 0)).reshape(len(rows), len(columns))
