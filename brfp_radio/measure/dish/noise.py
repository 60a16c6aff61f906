"""The noise of a single-dish image, and how far it is correlated, measured under the emission.

Emission is smooth on the beam's scale, so it nearly vanishes from high differences between
pixels. Their variances at two lags, with that of the negative pixels, fix both figures.
"""

from math import comb

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA
from brfp_radio.measure.dish.samples import correlation

ORDERS = (1, 2, 3, 4)
LAGS_PER_BEAM = 3.0
# The negative pixels count as plain noise once they are this share of all.
LEAST_NEGATIVE = 0.1
LEAST_DIFFERENCES = 12
_SIGMA_PER_MAD = 1.4826


def measure_noise(
    image: Floats, beam_pixels: Floats, share: float | None = None
) -> tuple[float, float] | None:
    """The rms of a pixel, and the width of the noise's smoothing as a share of the beam's.

    `beam_pixels` is the beam's full width in rows and in columns; blank pixels are NaN. A known
    `share` is kept. Returns None if the image is too small to tell.
    """
    level = np.abs(ndimage.gaussian_filter(np.nan_to_num(image), beam_pixels / FWHM_PER_SIGMA))
    shares = np.linspace(0, 1, 41) if share is None else np.array([share])
    sigmas = np.outer(shares, beam_pixels / FWHM_PER_SIGMA)
    widest = max(1, round(float(beam_pixels.min()) / LAGS_PER_BEAM))
    # For each statistic, the variance of a pixel that it implies under each share.
    implied = []
    for lag in sorted({max(1, widest // 3), widest}):
        for order in ORDERS:
            if (variance := _difference_variance(image, level, lag, order)) is not None:
                gains = [_gain(a, lag, order) * _gain(b, lag, order) for a, b in sigmas]
                implied.append(variance / np.array(gains))
    if not implied:
        return None
    negative = image[image < 0]
    if len(negative) > LEAST_NEGATIVE * np.isfinite(image).sum():
        # As telling as all the others together, since it needs no model of the correlation.
        implied += [np.full(len(shares), np.mean(negative**2))] * len(implied)
    logarithms = np.log(np.maximum(implied, 1e-300))
    best = int(logarithms.std(axis=0).argmin())
    return float(np.exp(logarithms[:, best].mean() / 2)), float(shares[best])


def _difference_variance(image: Floats, level: Floats, lag: int, order: int) -> float | None:
    """Of the differences of this order along both axes, over the fainter half of the image."""
    for _ in range(order):
        image = image[lag:] - image[:-lag]
        image = image[:, lag:] - image[:, :-lag]
    start, (ny, nx) = order * lag // 2, image.shape
    valid = np.isfinite(image)
    if valid.sum() < 2 * LEAST_DIFFERENCES:
        return None
    level = level[start : start + ny, start : start + nx][valid]
    return float(_SIGMA_PER_MAD * np.median(np.abs(image[valid][level <= np.median(level)]))) ** 2


def _gain(sigma: float, lag: int, order: int) -> float:
    """The variance of such a difference along one axis, for noise of unit variance."""
    steps = np.arange(-order, order + 1)
    weights = [(-1) ** abs(step) * comb(2 * order, order + step) for step in steps.tolist()]
    return max(float(weights @ correlation(steps * float(lag), sigma)), 1e-15)
