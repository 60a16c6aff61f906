"""Sums and peaks over a cube's channels, made from a stream of planes. Blank planes are NaN."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from math import ceil, hypot
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.results.plane import DETECTION_SIGMAS
from brfp_radio.results.sources.line import flux_beyond_masks

# Hanning smoothing ties a data channel to two on each side, and interpolation to one more.
CORRELATED_CHANNELS = 3
# The posterior mean and its standard deviation at the one beam of the maps.
SUMMAND, SUMMAND_STD = "summand", "summand-std"

Records = Sequence[Mapping[str, Any]]


class ChannelSums:
    """What a cube's maps and totals are made of.

    `planes` streams one image of each channel. `oversampling` is the width of the data's channels
    in the cube's, and `common` is that of `Correlation`.
    """

    def __init__(
        self,
        planes: Callable[[str], Iterable[Floats]],
        axis: SpectralAxis,
        oversampling: float,
        common: Floats,
    ) -> None:
        assert axis.rest_hz is not None
        self._planes, self._axis = planes, axis
        self._velocity = axis.velocity_km_s
        self._step = -float(np.sign(axis.step_hz) * axis.width_km_s.mean())
        most_lag = ceil(CORRELATED_CHANNELS * max(oversampling - 0.01, 1))
        by_lag = correlation_by_lag(planes("residual"), most_lag)
        self._correlation = Correlation(by_lag=by_lag, common=common)
        self.integrated = abs(self._step) * total(planes(SUMMAND))

    def integrated_std(self) -> Floats:
        std = abs(self._step) * self._correlation.std_of_sum(self._planes(SUMMAND_STD))
        return np.where(np.isnan(self.integrated), np.nan, std)

    def peak_velocity(self) -> Floats:
        peak = peak_channel(self._planes(SUMMAND), self._planes(SUMMAND_STD))
        return self._axis.velocity_of(self._axis.frequency_at(peak))

    def figures(self, records: Records) -> dict[str, Any]:
        """The cube's keys of the summary, given those of each channel."""
        axis, width = self._axis, abs(self._step)
        imaged = [record for record in records if "blank" not in record]
        flux_std = self._correlation.std_of_sum(column(records, "flux_std_jy")[:, None])
        return {
            "spectral_axis": asdict(axis) | {"step_km_s": self._step},
            "n_visibilities": sum(record["n_visibilities"] for record in imaged),
            **self._source_figures(records, flux_std.item()),
            "integrated_flux_jy_km_s": width * column(imaged, "flux_jy").sum(),
            "integrated_flux_std_jy_km_s": width * flux_std.item(),
            "clean_integrated_flux_jy_km_s": width * sum(r["clean"]["flux_jy"] for r in imaged),
            "noise_scale": np.median(column(imaged, "noise_scale")),
            "map_noise_jy_per_beam": np.median(column(imaged, "map_noise_jy_per_beam")),
            "detected": any(record["detected"] for record in imaged),
            "explains_data": all(record["explains_data"] for record in imaged),
            "channel_correlation": list(self._correlation.by_lag),
            "channels": [
                {"frequency_hz": hertz, "velocity_km_s": speed, "blank": "blank" in record}
                | {key: value for key, value in record.items() if key not in ("blank", "warnings")}
                for record, hertz, speed in zip(
                    records, axis.frequency_hz, self._velocity, strict=True
                )
            ],
        }

    def _source_figures(self, records: Records, field_std: float) -> dict[str, float | None]:
        """The line's flux; None if no channel has a source."""
        flux, std = (column(records, key) for key in ("source_flux_jy", "source_flux_std_jy"))
        beyond = flux_beyond_masks(self._planes)
        std = np.fmax(std, beyond.per_noise * column(records, "map_noise_jy_per_beam"))
        error = self._correlation.std_of_sum(std[:, None]).item()
        # Where flux shows beyond the masks, as much again may be hidden. The whole field's error
        # already allows for emission under the threshold everywhere, and so bounds that.
        error = max(error, min(hypot(error, beyond.modelled + beyond.left), field_std))
        cleans = column([record.get("clean", {}) for record in records], "source_flux_jy")
        sums: dict[str, Any] = {
            "integrated_source_flux_jy_km_s": np.nansum(flux) + beyond.modelled,
            "integrated_source_flux_std_jy_km_s": error,
            "integrated_unmasked_flux_jy_km_s": beyond.modelled,
            "clean_integrated_source_flux_jy_km_s": np.nansum(cleans),
        }
        is_empty = np.isnan(flux).all()
        return {key: None if is_empty else abs(self._step) * each for key, each in sums.items()}


def column(records: Records, key: str) -> Floats:
    """One figure of each channel; NaN where it has none."""
    return np.array([record.get(key, np.nan) for record in records], float)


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
        return np.sqrt(own + shared**2)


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
