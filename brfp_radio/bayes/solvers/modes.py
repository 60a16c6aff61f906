"""The few modes in which a precision that is nearly the identity differs from it by products."""

from collections.abc import Callable

import numpy as np

from brfp_radio.arrays import Floats

# "Nearly" is to some percent, which matters where products that are subtracted leave less than this
# of a mode's precision. At most so many such modes are measured; the others are given this.
LEAST_LEFT, MOST_MEASURED = 0.3, 40
# Each step of that measurement takes its error to about a tenth, until that is below this share.
STEPS, SETTLED = 3, 0.1
# A mode whose variance changes by less than this share is left as it is.
LEAST_CHANGE = 0.02


def modes_of(
    columns: Floats, signs: Floats, precision: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Orthonormal Q, and the changes for which I + Q diag(changes) Qᵀ is about the inverse.

    `precision` multiplies columns by the exact matrix, which is near I + Σ sign × column columnᵀ.
    """
    if not len(signs):
        return columns, signs
    span, triangle = np.linalg.qr(columns)
    gains, rotation = np.linalg.eigh(triangle * signs @ triangle.T)
    kept = np.abs(gains) > LEAST_CHANGE
    modes, left = span @ rotation[:, kept].astype(np.float32), 1 + gains[kept]
    count = min(int(np.sum(left < LEAST_LEFT)), MOST_MEASURED)
    left = np.maximum(left, LEAST_LEFT)
    if count and len(left) + STEPS * count < len(modes):
        modes[:, :count], left[:count] = _weakest(modes[:, :count], modes[:, count:], precision)
    return modes, 1 / left - 1


def _weakest(
    start: Floats, others: Floats, precision: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """As many of the least eigenvectors and their values, apart from `others`: by block Lanczos."""
    span, responses, count = start, precision(start), start.shape[1]
    for step in range(1, STEPS + 1):
        values, vectors = np.linalg.eigh((span.T @ responses).astype(float))
        values, least = np.maximum(values[:count], 1e-5), vectors[:, :count].astype(np.float32)
        known, missed = np.hstack([span, others]), responses @ least
        missed -= known @ (known.T @ missed)
        # The other eigenvalues are near one, so each of these errs by about its residual's square.
        block = missed[:, np.sum(missed**2, axis=0) > SETTLED * values]
        if step == STEPS or not block.size:
            break
        # Once leaves rounding errors, where the block was nearly in the span.
        block = np.linalg.qr(block - known @ (known.T @ block))[0].astype(np.float32)
        span, responses = np.hstack([span, block]), np.hstack([responses, precision(block)])
    return span @ least, values
