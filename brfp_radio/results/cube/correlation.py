"""How the noise ties a cube's channels together, and with it the errors that are each one's own."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from brfp_radio.arrays import Floats

# Hanning smoothing ties a data channel to two on each side, and interpolation to one more.
CORRELATED_CHANNELS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlation:
    """How the noise of a cube's channels goes together.

    Attributes
    ----------
    by_lag : sequence of float
        The correlation of channels 1, 2, ... apart.
    common : ndarray, shape (channels,)
        The share of each channel's variance that is the same in them all: the continuum fit's.
    """

    by_lag: Sequence[float]
    common: Floats

    @classmethod
    def of(cls, residuals: Iterable[Floats], oversampling: float, common: Floats) -> "Correlation":
        """`oversampling` is the width of the data's channels in the cube's."""
        most_lag = ceil(CORRELATED_CHANNELS * max(oversampling - 0.01, 1))
        return cls(by_lag=correlation_by_lag(residuals, most_lag), common=common)

    def within(self, channels: range) -> "Correlation":
        return Correlation(by_lag=self.by_lag, common=self.common[channels.start : channels.stop])

    def std_of_sum(self, stds: Iterable[Floats]) -> Floats:
        """Of the sum over the channels, given each one's standard deviation times its weight."""
        running = RunningSum(self)
        for std in stds:
            running.add(std)
        return np.sqrt(running.variance)

    def gains(self, sizes: Floats) -> Floats:
        """Factors on the channels' variances, with which they add as if they were independent.

        Their sum is exact for errors in proportion to `sizes`, and else errs on the wide side.
        """
        own, shared = sizes * np.sqrt(1 - self.common), sizes * np.sqrt(self.common)
        lags = len(self.by_lag)
        near = np.convolve(own, [*self.by_lag[::-1], 1, *self.by_lag])[lags : lags + len(own)]
        return (own * near + shared * shared.sum()) / np.where(sizes > 0, sizes**2, np.inf)

    @property
    def taps(self) -> Floats:
        """The filter along the channels that gives white noise this correlation."""
        lags = len(self.by_lag)
        spectrum = np.fft.hfft([1, *self.by_lag], 16 * lags + 1)
        taps = np.roll(np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real, lags)[: 2 * lags + 1]
        return taps / np.linalg.norm(taps)


class RunningSum:
    """The variance of a sum, to which the channels are added in their order."""

    def __init__(self, correlation: Correlation) -> None:
        self._by_lag, self._commons = correlation.by_lag, iter(correlation.common)
        self._earlier: deque[Floats] = deque(maxlen=len(self._by_lag))
        self._own = self._shared = np.zeros(())

    def add(self, std: Floats) -> None:
        """`std` has the sign of the channel's weight, and is NaN if the channel is blank."""
        std, common = np.nan_to_num(std).astype(float, copy=False), next(self._commons)
        if common:
            self._shared = self._shared + np.sqrt(common) * std
            std = std * np.sqrt(1 - common)
        pairs = zip(self._by_lag, self._earlier, strict=False)
        self._own = self._own + std * (std + sum(2 * rho * each for rho, each in pairs if rho))
        self._earlier.appendleft(std)

    @property
    def variance(self) -> Floats:
        return np.maximum(self._own, 0) + self._shared**2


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
