"""The flux of a line that lies outside its channels' masks.

The wings of a line, and all of a faint one, pass no channel's threshold. But the other channels
show where to look.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats


@dataclass(frozen=True)
class BeyondMasks:
    """Sums over the channels, in Jy.

    `modelled` is the posterior's flux where only other channels have a mask. `left` is what the
    residuals hold of the line's shape, and `per_noise` one channel's error of that, over its map
    noise. It is twice too high for a faint point and too low for a faint disc, so it serves only
    as an error.
    """

    modelled: float = 0.0
    left: float = 0.0
    per_noise: float = 0.0


def flux_beyond_masks(planes: Callable[[str], Iterable[Floats]]) -> BeyondMasks:
    union = np.zeros((), bool)
    inside = outside = residual = psf = np.zeros(())
    count = 0
    for mask, mean, left, own_psf in zip(
        *map(planes, ("mask", "mean", "residual", "psf")), strict=True
    ):
        if not np.isnan(mask).all():
            union, count = union | (mask > 0), count + 1
            inside, outside = inside + mean * mask, outside + mean * (1 - mask)
            residual, psf = residual + left, psf + own_psf
    if not inside.any():
        return BeyondMasks()
    shape = np.maximum(inside * np.sign(inside.sum()), 0)
    shape /= shape.sum()
    response = np.vdot(psf / count, _autocorrelation(shape))
    modelled = float(outside[union].sum())
    if response <= 0:
        return BeyondMasks(modelled)
    return BeyondMasks(modelled, float(np.vdot(shape, residual) / response), response**-0.5)


def _autocorrelation(image: Floats) -> Floats:
    """At the lags that an image of the same shape holds about its centre."""
    padded = [2 * side for side in image.shape]
    whole = fft.irfft2(np.abs(fft.rfft2(image, padded)) ** 2, padded)
    return whole[np.ix_(*(np.arange(side) - side // 2 for side in image.shape))]
