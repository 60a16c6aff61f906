"""The thermal noise of a sample of rows: its size against the weights, and its ties in frequency.

Differences between the hands, or between integrations, hold the noise and little of the sky.
Whichever is quieter holds least of it.
"""

from dataclasses import dataclass
from math import inf, log, sqrt

import numpy as np

from brfp_radio.io.vis.dataset import RowReader, Rows
from brfp_radio.io.vis.parts import Stream
from brfp_radio.io.vis.probes.sample import Strand, changes, read_hands

# Enough channels that their mean shows what smoothing does to a continuum's noise.
CHANNELS = 64
# With fewer differences, the scale is not known to a factor of 1.5.
LEAST_ROWS = 8
# Noise passes this multiple of its median power once in a million; interference does.
OUTLIER = 20.0
# Hanning smoothing, done twice, leaves no tie between channels this far apart.
UNTIED_LAG = 5
# Done once, it leaves none at this lag, the least that a narrow window must hold.
LEAST_UNTIED_LAG = 3
# A correlation counts if it is this many times 1 / √samples, which is a little below its error.
SIGNIFICANT = 5.0
# A tighter tie than double smoothing's 0.8 is that of the sky, or of repeated channels.
MOST_CORRELATION = 0.95


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """The logarithm of the noise over what the weights imply, and its standard error.

    `correlation` is that of channels 1, 2, ... apart.
    """

    log_scale: float = 0.0
    error: float = inf
    correlation: tuple[float, ...] = ()


def thermal_noise(reader: RowReader, stream: Stream, rows: Rows, n_channels: int) -> Thermal:
    """From the channels around the middle of those selected, in a window of `n_channels`."""
    middle = int(stream.channels[len(stream.channels) // 2])
    first = max(min(middle - CHANNELS // 2, n_channels - CHANNELS), 0)
    numbers = np.arange(first, min(first + CHANNELS, n_channels))
    imaged, apart = read_hands(reader, stream, rows.number, slice(first, first + len(numbers)))
    found = []
    for series in filter(None, (apart, changes(rows, imaged))):
        power = series.on(np.isin(numbers, stream.channels)).power()
        if len(power := power[power > 0]) >= LEAST_ROWS:
            mean = float(np.minimum(power, OUTLIER * np.median(power)).mean())
            # Successive differences share a row, which costs a third of them.
            error = 0.5 / sqrt(len(power) * (1 if series is apart else 2 / 3))
            found.append((log(mean) / 2, error, series))
    if not found:
        return Thermal()
    # A figure that is lower only by chance does not displace a surer one.
    log_scale, error, series = min(found, key=lambda each: each[0] + 3 * each[1])
    correlation = _correlation(series, is_sky_free=series is apart)
    return Thermal(log_scale=log_scale, error=error, correlation=correlation)


def _correlation(series: Strand, is_sky_free: bool) -> tuple[float, ...]:
    """By how channels differ, which no continuum changes; the median over them ignores lines."""
    values, is_used = series.values * np.sqrt(series.weights), series.weights > 0

    def typical(differences: np.ndarray, used: np.ndarray) -> float:
        counts = used.sum(axis=0)
        totals = (np.abs(differences) ** 2 * used).sum(axis=0)
        return float(np.median(totals[counts > 0] / counts[counts > 0])) if counts.any() else np.nan

    def spread(lag: int) -> float:
        return typical(values[:, lag:] - values[:, :-lag], is_used[:, lag:] & is_used[:, :-lag])

    n_channels = values.shape[1]
    lags = min(UNTIED_LAG, max(n_channels // 2, LEAST_UNTIED_LAG))
    untied = spread(lags) if lags < n_channels else np.nan
    if not untied > 0 and is_sky_free:
        untied = 2 * typical(values, is_used)
    found: list[float] = []
    for lag in range(1, min(lags, n_channels)) if untied > 0 else ():
        correlation = 1 - spread(lag) / untied
        if not correlation > SIGNIFICANT / sqrt(is_used.sum()):
            break
        found.append(min(correlation, MOST_CORRELATION))
    return tuple(found)
