"""Variance maps from the covariance of the coefficients, one tile of pixels at a time.

Only the Gaussians that touch a tile enter its pixels, so no large product is ever formed.
"""

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Term, sample_smoothed
from brfp_radio.bayes.solver import Fit

TILE_SAMPLES = 12
# A smoothed Gaussian is taken to end where it falls below this share of its peak.
NEGLIGIBLE = 1e-4
# A variance map is sampled at this share of the width (σ) of the narrowest smoothed Gaussian,
# and interpolated between; the error is below 1% of the standard deviation.
SAMPLING = 0.7


def variance_map(fit: Fit, kernel: Floats, window: tuple[slice, ...]) -> Floats:
    """The posterior variance of the image convolved with `kernel`, in a window of the canvas."""
    basis = fit.prior.basis
    shape = tuple(part.stop - part.start for part in window)
    if not basis.terms:
        return np.zeros(shape)
    stamps = [_stamp(term, kernel) for term in basis.terms]
    stride = max(1, int(SAMPLING * min(map(_narrowest_sigma, stamps))))
    rows, columns = (np.arange(part.start, part.stop + stride - 1, stride) for part in window)
    samples = np.zeros((len(rows), len(columns)))
    for top in range(0, len(rows), TILE_SAMPLES):
        for left in range(0, len(columns), TILE_SAMPLES):
            down, across = slice(top, top + TILE_SAMPLES), slice(left, left + TILE_SAMPLES)
            samples[down, across] = _tile_variance(fit, stamps, rows[down], columns[across])
    if stride == 1:
        return np.maximum(samples, 0)
    std = np.sqrt(np.maximum(samples, 0))
    scale = [1 / stride, 1 / stride]
    return ndimage.affine_transform(std, scale, output_shape=shape, order=3, mode="nearest") ** 2


def _tile_variance(fit: Fit, stamps: list[Floats], rows: Ints, columns: Ints) -> Floats | float:
    basis = fit.prior.basis
    indices, responses = [], []
    for term, part, stamp in zip(basis.terms, basis.slices, stamps, strict=True):
        reach = len(stamp) // 2
        near = np.flatnonzero(
            (term.rows > rows[0] - reach)
            & (term.rows < rows[-1] + reach)
            & (term.columns > columns[0] - reach)
            & (term.columns < columns[-1] + reach)
        )
        if len(near):
            down = np.clip(rows - term.rows[near, None] + reach, 0, 2 * reach)
            across = np.clip(columns - term.columns[near, None] + reach, 0, 2 * reach)
            responses.append(stamp.take(down[:, :, None] * len(stamp) + across[:, None, :]))
            indices.append(near + part.start)
    if not indices:
        return 0.0
    touching = np.concatenate(indices)
    response = np.concatenate(responses).reshape(len(touching), -1)
    response *= fit.prior.std[touching, None]
    variance = np.einsum("ap,ap->p", fit.factor.covariance(touching) @ response, response)
    return variance.reshape(len(rows), len(columns))


def _stamp(term: Term, kernel: Floats) -> Floats:
    """One of the term's Gaussians convolved with a square kernel, with a border of zeros."""
    padded = np.pad(kernel, len(term.profile) // 2)
    every = np.arange(len(padded))
    stamp = sample_smoothed(padded, term.profile, every, every)
    kept = np.argwhere(np.abs(stamp) >= NEGLIGIBLE * np.abs(stamp).max())
    trim = min(kept.min(), len(stamp) - 1 - kept.max())
    return np.pad(stamp[trim : len(stamp) - trim, trim : len(stamp) - trim], 1)


def _narrowest_sigma(stamp: Floats) -> float:
    offsets = np.indices(stamp.shape).reshape(2, -1)
    moments = np.cov(offsets, aweights=np.abs(stamp).ravel(), bias=True)
    return float(np.sqrt(max(np.linalg.eigvalsh(moments)[0], 0.0)))
