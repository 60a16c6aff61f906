"""Sums and peaks over a cube's channels, made from a stream of planes. Blank planes are NaN."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.results.plane import DETECTION_SIGMAS

# Hanning smoothing ties a data channel to two on each side, and interpolation to one more.
CORRELATED_CHANNELS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlation:
    """How the errors of a cube's channels go together.

    Attributes
    ----------
    by_lag : sequence of float
        The correlation of channels 1, 2, ... apart.
    common : ndarray, shape (channels,)
        The share of each channel's variance that is the same in them all: the continuum fit's.
    """

    by_lag: Sequence[float]
    common: Floats

    def std_of_sum(self, stds: Iterable[Floats]) -> Floats:
        """Of the sum over the channels, given each one's standard deviation."""
        earlier: deque[Floats] = deque(maxlen=len(self.by_lag))
        own = shared = np.zeros(())
        for std, common in zip(stds, self.common, strict=True):
            std = np.nan_to_num(std).astype(float)
            shared = shared + std * np.sqrt(common)
            std = std * np.sqrt(1 - common)
            neighbours = sum(rho * each for rho, each in zip(self.by_lag, earlier, strict=False))
            own = own + std * (std + 2 * neighbours)
            earlier.appendleft(std)
        # Correlated channels tell the fit less than their weights promise.
        return np.sqrt(own + shared**2 * (1 + 2 * sum(self.by_lag)))


def correlation_by_lag(residuals: Iterable[Floats], most_lag: int) -> list[float]:
    """The mean correlation of residual planes 1, 2, ... channels apart; never negative.

    Measured, it holds whatever the correlator, the calibration and the regridding each did.
    """
    earlier: deque[Floats | None] = deque(maxlen=most_lag)
    found: list[list[float]] = [[] for _ in range(most_lag)]
    for residual in residuals:
        pixels = np.nan_to_num(residual).astype(float).ravel()
        size = np.linalg.norm(pixels)
        unit = pixels / size if size else None
        for values, other in zip(found, earlier, strict=False):
            if unit is not None and other is not None:
                values.append(float(unit @ other))
        earlier.appendleft(unit)
    return [max(float(np.mean(values)), 0.0) if values else 0.0 for values in found]


def total(planes: Iterable[Floats]) -> Floats:
    """The sum, which is NaN only where every plane is."""
    summed, is_seen = np.zeros(()), np.zeros((), bool)
    for plane in planes:
        summed, is_seen = summed + np.nan_to_num(plane), is_seen | np.isfinite(plane)
    return np.where(is_seen, summed, np.nan)


def peak_channel(images: Iterable[Floats], stds: Iterable[Floats]) -> Floats:
    """Where each pixel's spectrum peaks, by a parabola through three channels.

    It is NaN where the peak is not a detection.
    """
    best, where = np.array(-np.inf), np.array(-1)
    previous = before = after = noise = np.array(np.nan)
    for channel, (image, std) in enumerate(zip(images, stds, strict=True)):
        after = np.where(where == channel - 1, image, after)
        is_new = image > best
        best, where = np.where(is_new, image, best), np.where(is_new, channel, where)
        before, after = np.where(is_new, previous, before), np.where(is_new, np.nan, after)
        noise, previous = np.where(is_new, std, noise), image
    offset = np.nan_to_num((after - before) / (2 * (2 * best - before - after)))
    return np.where(best > DETECTION_SIGMAS * noise, where + offset, np.nan)
