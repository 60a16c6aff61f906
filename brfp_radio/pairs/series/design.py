"""The operator A of a signal's observations, and what it does to a kernel."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Self

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.pairs.evidence import NUGGET, Readings
from brfp_radio.pairs.kernels import Kernel
from brfp_radio.pairs.training import DataScales, foveated

# The periodogram that suggests periods: its oversampling, its greatest length, the peaks tried.
OVERSAMPLING = 10
MAX_TRIAL_FREQUENCIES = 200_000
N_PEAKS = 5


def prior_covariance(kernel: Kernel, lags: Floats) -> Floats:
    """The kernel, with its nugget."""
    return kernel(lags) * np.where(lags == 0, 1 + NUGGET, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesDesign:
    """Observations of a signal: first single samples, then mixtures of samples.

    Attributes
    ----------
    sample_times : ndarray, shape (samples,)
    mixed_times : ndarray, shape (n,)
    mixtures : ndarray, shape (mixtures, n)
        The rows of A that follow the samples, over the signal at `mixed_times`.
    """

    sample_times: Floats
    mixed_times: Floats
    mixtures: Floats
    readings: Readings

    @cached_property
    def times(self) -> Floats:
        """The time of each column of A."""
        return np.concatenate([self.sample_times, self.mixed_times])

    @property
    def gain(self) -> float:
        """The mean squared length of a row of A."""
        return float(len(self.sample_times) + np.sum(self.mixtures**2)) / len(self.readings)

    def apply(self, signals: Floats) -> Floats:
        """A @ signals."""
        if not len(self.mixtures):
            return signals
        samples, mixed = np.split(signals, [len(self.sample_times)])
        return np.concatenate([samples, self.mixtures @ mixed])

    def adjoint(self, values: Floats) -> Floats:
        """Aᵀ @ values."""
        if not len(self.mixtures):
            return values
        samples, mixed = np.split(values, [len(self.sample_times)])
        return np.concatenate([samples, self.mixtures.T @ mixed])

    @cached_property
    def _lags(self) -> tuple[Floats, Ints]:
        """The distinct lags, of which even times have few, and which one each pair has."""
        return np.unique(np.abs(self.times[:, None] - self.times), return_inverse=True)

    def covariance(self, kernel: Kernel) -> Floats:
        lags, which = self._lags
        return self.apply(self.apply(prior_covariance(kernel, lags).take(which)).T).T

    def gradient(self, kernel: Kernel, weights: Floats) -> Floats:
        lags, which = self._lags
        by_lag = np.bincount(which.ravel(), self.adjoint(self.adjoint(weights).T).T.ravel())
        by_lag[0] *= 1 + NUGGET
        return np.array([by_lag @ each for each in kernel._gradients(lags)])

    def cross_covariance(self, kernel: Kernel, times: Floats) -> Floats:
        """The covariance of each observation with the signal at each of `times`."""
        return self.apply(prior_covariance(kernel, self.times[:, None] - times))

    def thinned(self, size: int) -> Self:
        n_samples = len(self.sample_times)
        if n_samples <= size:
            return self
        kept = foveated(np.abs(self.sample_times - np.median(self.sample_times)), size)
        rows = np.concatenate([kept, np.arange(n_samples, len(self.readings))])
        return replace(self, sample_times=self.sample_times[kept], readings=self.readings[rows])

    def scales(self) -> DataScales:
        readings = self.readings
        distinct = np.unique(self.times)
        gaps = np.diff(distinct) if len(distinct) > 1 else np.ones(1)
        # Uneven times resolve far shorter lags than their mean gap.
        spacing = max(float(np.quantile(gaps, 0.1)), float(gaps.mean()) / 50)
        return DataScales.of(
            readings,
            gain=self.gain,
            lags=(spacing, gaps.sum()),
            periods=_periods(self.times, self.adjoint(readings.varying()), spacing, gaps.sum()),
        )


def _periods(times: Floats, values: Floats, spacing: float, span: float) -> tuple[float, ...]:
    """The periodogram's highest peaks, and multiples of the first, which may be a harmonic."""
    import finufft

    step = 1 / (OVERSAMPLING * span)
    count = int(np.clip(0.5 / spacing / step, 2 * OVERSAMPLING, MAX_TRIAL_FREQUENCIES))
    phases = 2 * pi * step * (times - times.min())
    height = np.abs(finufft.nufft1d1(phases, values + 0j, 2 * count, nthreads=1))[count:]
    peaks = 1 + np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    highest = peaks[np.argsort(-height[peaks])[:N_PEAKS]]
    periods = (1 / (step * highest)).tolist() or [span]
    return (*periods, 2 * periods[0], 3 * periods[0])
