"""Exact draws from approximate ones.

If y has the covariance Σ, then (Σ A)^−½ y has the covariance A⁻¹. The closer Σ is to A⁻¹, the
less the draw moves, and the fewer steps of Lanczos's method it takes.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from brfp_radio.arrays import Floats

MAX_STEPS = 100

Operator = Callable[[Floats], Floats]


def corrected_draws(
    draws: Floats, covariance: Operator, precision: Operator, settled: float
) -> Floats:
    """The columns of `draws`, corrected. The operators multiply columns by Σ and by A.

    The steps end once one moves each draw by less than the share `settled` of its length.
    """
    # Σ A is symmetric in the inner product of A, so lengths and angles are taken in that.
    vector, basis = draws, []
    diagonals, lengths = [], []
    weights: Floats = np.zeros((0, draws.shape[1]))
    for step in range(MAX_STEPS):
        response = precision(vector)
        lengths.append(np.sqrt(np.maximum(np.einsum("ik,ik->k", vector, response), 1e-300)))
        if step and (lengths[-1] < 1e-6).all():
            break
        basis.append((vector / lengths[-1]).astype(np.float32))
        response /= lengths[-1]
        vector = covariance(response)
        diagonals.append(np.einsum("ik,ik->k", vector, response))
        vector -= diagonals[-1] * basis[-1] + (lengths[-1] * basis[-2] if step else 0)
        previous = np.pad(weights, ((0, 1), (0, 0)))
        weights = _inverse_root(np.array(diagonals), np.array(lengths)[1:])
        if np.linalg.norm(weights - previous, axis=0).max() < settled:
            break
    return lengths[0] * sum(weight * each for weight, each in zip(weights, basis, strict=True))


def _inverse_root(diagonals: Floats, off_diagonals: Floats) -> Floats:
    """The first column of T^−½, for the tridiagonal matrix T in each column of the arguments."""
    columns = []
    for diagonal, off_diagonal in zip(diagonals.T, off_diagonals.T, strict=True):
        values, vectors = eigh_tridiagonal(diagonal, off_diagonal)
        columns.append(vectors @ (vectors[0] / np.sqrt(values)))
    return np.column_stack(columns)
