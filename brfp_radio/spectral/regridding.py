"""From a chunk of data to the same rows on the cube's channels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.rebinning import ContinuumFit, Spectra, overlaps, rebinned, ties_of
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.settings.advice import advice
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.spectral.windows import CubeWindow

# Times whose Doppler shifts round to the same multiple of this share of a channel go together.
SHIFT_STEP = 0.02
# The Earth's spin, as a share of the speed of light, both ways: a sample of times may miss it.
DAILY_SHIFT = 4e-6
# The cube's channels may be this many times narrower than the data's, which they then repeat.
MOST_OVERSAMPLING = 4.0
# Of a window's sample of times, so far apart are enough for the mean correlation of its channels.
TIMES_APART = 9


@dataclass(frozen=True, kw_only=True, eq=False)
class Regridded:
    """A chunk's rows on the cube's channels from `first` on.

    Attributes
    ----------
    uvw_m : ndarray, shape (rows, 3)
        Baselines, scaled so that a channel's frequency in the cube turns them into wavelengths.
    stated : ndarray, shape (channels, rows)
        The data's weights, shared out as their values are, with no regard to the noise.
    continuum_share : ndarray, shape (channels,)
        The share of the variance that comes from the continuum fit, times the weight, summed over
        the rows. That noise is the same in every channel.
    """

    first: int
    uvw_m: Floats
    spectra: Spectra
    stated: Floats
    continuum_share: Floats


class Regridder:
    """Shifts, rebins and subtracts the continuum of the windows that reach the cube's channels.

    Attributes
    ----------
    columns : dict
        For each such window, which of its channels need to be read.
    """

    def __init__(
        self,
        windows: Mapping[int, CubeWindow],
        axis: SpectralAxis,
        cube: CubeSettings,
        fits_continuum: bool,
    ) -> None:
        self._axis, self._nearest = axis, cube.interpolation == "nearest"
        self._fit_order = cube.fitorder if fits_continuum else None
        self.columns: dict[int, Bools] = {}
        self._windows: dict[int, CubeWindow] = {}
        for index, window in windows.items():
            if (imaged := window.imaged & self._within_reach(window)).any():
                self._windows[index] = replace(window, imaged=imaged)
                self.columns[index] = imaged | window.line_free
                self._check(self._windows[index])

    @property
    def oversampling(self) -> float:
        """The widest of the data's channels, in channels of the cube."""
        return max(map(self._oversampling, self._windows.values()), default=1.0)

    def dataset_of(self, index: int) -> int:
        return self._windows[index].data.dataset

    def correlation(self, index: int, channels: range) -> Floats:
        """Of the noise that a window gives to these channels, before any continuum is fitted."""
        window, kept = self._windows[index], self.columns[index]
        ties = ties_of(np.array(window.data.channels)[kept], window.data.correlation)
        lags = np.arange(1, len(ties) + 1)
        own = sparse.diags_array([np.ones(kept.sum()), *ties, *ties], offsets=[0, *lags, *-lags])
        total, factors = np.zeros((len(channels),) * 2), window.factors_over_time()
        for factor in factors[::TIMES_APART]:
            shares = self._shares(index, factor, channels)
            covariance = (shares @ own @ shares.T).toarray()
            stds = np.sqrt(covariance.diagonal()).clip(1e-30)
            total += covariance / np.outer(stds, stds)
        return total / len(factors[::TIMES_APART])

    def regrid(self, chunk: Chunk) -> Regridded | None:
        """`chunk` has all its window's channels, or only `columns`. None if it misses the cube."""
        window, kept = self._windows.get(chunk.window), self.columns.get(chunk.window)
        if window is None or kept is None:
            return None
        own = kept if len(chunk.frequency_hz) == len(kept) else slice(None)
        values, weights = chunk.values[:, own].T, chunk.weights[:, own].T
        factors = self._factors(window, chunk)
        first, count = self._span(window, factors)
        if count <= 0:
            return None
        shape = count, len(factors)
        spectra = Spectra(values=np.zeros(shape, np.complex64), weights=np.zeros(shape, np.float32))
        stated, continuum_share = np.zeros(shape, np.float32), np.zeros(count)
        for factor in np.unique(factors):
            rows = np.flatnonzero(factors == factor)
            some = Spectra(values=values.take(rows, axis=1), weights=weights.take(rows, axis=1))
            shares = self._shares(chunk.window, factor, range(first, first + count))
            moved, share = self._moved(some, chunk.window, shares)
            stated[:, rows] = shares @ some.weights
            spectra.values[:, rows], spectra.weights[:, rows] = moved.values, moved.weights
            continuum_share += share
        uvw_m = chunk.uvw_m / factors[:, None]
        return Regridded(
            first=first,
            uvw_m=uvw_m,
            spectra=spectra,
            stated=stated,
            continuum_share=continuum_share,
        )

    def _shares(self, index: int, factor: float, channels: range) -> sparse.csr_array:
        """The `overlaps` of a window's channels with these, under one Doppler factor."""
        window, kept, axis = self._windows[index], self.columns[index], self._axis
        frequency_hz = window.data.frequency_hz[kept]
        centres = axis.channel_at(frequency_hz * factor) - channels.start
        # A channel that is read only for the continuum is put beyond the cube's end.
        centres[~window.imaged[kept]] = len(channels) + MOST_OVERSAMPLING
        widths = self._widths(
            frequency_hz * factor, np.maximum(window.data.width_hz[kept], 1.0) * factor
        )
        return overlaps(centres, widths, len(channels), self._nearest)

    def _moved(
        self, spectra: Spectra, index: int, shares: sparse.csr_array
    ) -> tuple[Spectra, Floats | float]:
        """Rows of one Doppler factor on the cube's channels, and their `continuum_share`."""
        window, kept = self._windows[index], self.columns[index]
        frequency_hz, line_free = window.data.frequency_hz[kept], window.line_free[kept]
        ties = ties_of(np.array(window.data.channels)[kept], window.data.correlation)
        if self._fit_order is None:
            return rebinned(spectra, shares, ties), 0.0
        fit = ContinuumFit(spectra, frequency_hz, line_free, self._fit_order, ties)
        moved = rebinned(fit.remainder, shares, ties)
        # The fit adds noise to the channels of the line. From its own it takes a little away.
        has_line = shares @ (~line_free).astype(float) > 0
        excess = fit.variance(shares) * moved.weights * has_line[:, None]
        weights = moved.weights / (1 + excess)
        return replace(moved, weights=weights), (weights * excess / (1 + excess)).sum(axis=1)

    def _factors(self, window: CubeWindow, chunk: Chunk) -> Floats:
        """Each row's Doppler factor, on a ladder that starts from the window's first."""
        if window.direction is None or chunk.time_s is None:
            return np.ones(len(chunk.uvw_m))
        times, which = np.unique(chunk.time_s, return_inverse=True)
        start = window.data.time_range_s or times
        origin, *factors = window.factor(np.append(start[0], times))
        rung = SHIFT_STEP * abs(self._axis.step_hz) / self._axis.first_hz
        rung = min(rung, SHIFT_STEP * float(window.data.width_hz.max()) / self._axis.first_hz)
        steps: Ints = np.rint((np.array(factors) - origin) / rung)
        return (origin + rung * steps)[which]

    def _span(self, window: CubeWindow, factors: Floats) -> tuple[int, int]:
        """The first cube channel that the window reaches at these factors, and how many."""
        low, high = self._edges(window, factors.min(), factors.max())
        first = max(int(np.floor(low[window.imaged].min() + 0.5)), 0)
        last = min(int(np.floor(high[window.imaged].max() + 0.5)), self._axis.n_channels - 1)
        return first, last + 1 - first

    def _within_reach(self, window: CubeWindow) -> Bools:
        factors, margin = window.factors_over_time(), DAILY_SHIFT if window.direction else 0.0
        low, high = self._edges(window, factors.min() - margin, factors.max() + margin)
        return (high > -0.5) & (low < self._axis.n_channels - 0.5)

    def _edges(self, window: CubeWindow, least: float, most: float) -> tuple[Floats, Floats]:
        """How far each of the window's channels may reach, either way, in the cube's channels."""
        centres, half = window.data.frequency_hz, window.data.width_hz / 2
        ends = np.array([(centres - half) * least, (centres + half) * most])
        low, high = np.sort(self._axis.channel_at(ends), axis=0)
        return low, high

    def _oversampling(self, window: CubeWindow) -> float:
        return float(
            self._widths(window.data.frequency_hz, window.data.width_hz)[window.imaged].max()
        )

    def _widths(self, centres_hz: Floats, widths_hz: Floats) -> Floats:
        """In channels of the cube."""
        return widths_hz / np.abs(self._axis.step_at(centres_hz))

    def _check(self, window: CubeWindow) -> None:
        if (ratio := self._oversampling(window)) > MOST_OVERSAMPLING * 1.01:
            raise InputError(
                f"the channels of {window.name} are {ratio:.3g} times as wide as the cube's; "
                + advice("oversampled")
            )
        degree, name = self._fit_order, window.name
        if degree is not None and (count := window.line_free.sum()) <= degree:
            facts = {"count": count, "window": name, "degree": degree, "needed": degree + 1}
            raise InputError(advice("few_line_free", **facts))
