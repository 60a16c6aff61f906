"""What sums a cube up: its maps and its totals, made from a stream of planes.

Blank planes are NaN.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from math import hypot
from typing import Any

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.results.cube.digest import RootedSky
from brfp_radio.results.cube.file import thinned
from brfp_radio.results.cube.line import LineMaps
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.sources.extent import WING_BEAMS, widened
from brfp_radio.results.sources.line import flux_beyond_masks
from brfp_radio.runtime.workers import Workers

# The posterior mean and its standard deviation at the one beam of the maps.
SUMMAND, SUMMAND_STD = "summand", "summand-std"

Records = Sequence[Mapping[str, Any]]


class ChannelSums:
    """What a cube's maps and totals are made of. `planes` streams one image of each channel.

    Channels that were fitted apart have their own exact errors, which the noise ties together.
    """

    def __init__(
        self, planes: Callable[[str], Iterable[Floats]], cube: CubePosterior, beam: Beam
    ) -> None:
        self._planes, self._cube, self._beam = planes, cube, beam
        self._widths, self._kernel = cube.axis.width_km_s, beam.kernel(cube.grid.cell_rad)
        self.integrated = total(self._times_widths(planes(SUMMAND)))

    def share_out(self, workers: Workers) -> None:
        """Have the two slow parts worked out side by side."""
        if self._cube.is_joint:
            vars(self).update(workers.map(partial(getattr, self), ("line", "_joint")))

    @cached_property
    def line(self) -> LineMaps:
        return LineMaps(self._spectra, self._cube, self._kernel)

    def integrated_std(self) -> Floats:
        if self._cube.is_joint:
            return self._joint.std(self._kernel)
        return self._std_of_integral(self._planes(SUMMAND_STD))

    def compact(self) -> CubePosterior:
        """The posterior in little room. It still gives the summary's errors."""
        if not self._cube.is_joint:
            return self._cube
        sky, regions = self._joint, (np.ones(self._cube.grid.shape), 1.0 * self._source)
        sums = np.array([sky.fit.prior.basis.analyse(sky.on_canvas(each)) for each in regions])
        return thinned(self._cube, sums.astype(np.float32) @ sky.fit.root)

    def figures(self, records: Records) -> dict[str, Any]:
        """The cube's keys of the summary, given those of each channel."""
        axis, cleans = self._cube.axis, [record.get("clean", {}) for record in records]
        imaged = [record for record in records if "blank" not in record]
        if self._cube.is_joint:
            flux_std = self._joint_std(np.ones(self._cube.grid.shape))
            source = self._joint_source(records, flux_std)
        else:
            flux_std = self._std_of_integral(column(records, "flux_std_jy")[:, None]).item()
            source = self._source_of_masks(records, flux_std)
        flux, std, unmasked = source or (None, None, None)
        step = -np.sign(axis.step_hz) * self._widths.mean()
        return {
            "spectral_axis": asdict(axis) | {"step_km_s": step},
            "n_visibilities": sum(record["n_visibilities"] for record in imaged),
            "integrated_source_flux_jy_km_s": flux,
            "integrated_source_flux_std_jy_km_s": std,
            "integrated_unmasked_flux_jy_km_s": unmasked,
            "clean_integrated_source_flux_jy_km_s": source
            and self._integral(cleans, "source_flux_jy"),
            "integrated_flux_jy_km_s": self._integral(records, "flux_jy"),
            "integrated_flux_std_jy_km_s": flux_std,
            "clean_integrated_flux_jy_km_s": self._integral(cleans, "flux_jy"),
            "noise_scale": np.median(column(imaged, "noise_scale")),
            "map_noise_jy_per_beam": np.median(column(imaged, "map_noise_jy_per_beam")),
            "detected": bool(source) or any(record["detected"] for record in imaged),
            "explains_data": all(record["explains_data"] for record in imaged),
            "channel_correlation": list(self._cube.correlation.by_lag),
            "channels": [
                {"frequency_hz": hertz, "velocity_km_s": speed, "blank": "blank" in record}
                | {key: value for key, value in record.items() if key not in ("blank", "warnings")}
                for record, hertz, speed in zip(
                    records, axis.frequency_hz, axis.velocity_km_s, strict=True
                )
            ],
        }

    @cached_property
    def _joint(self) -> RootedSky:
        return self._cube.integrated(self._cube.everything)

    def _joint_std(self, weights: Floats) -> float:
        return float(np.sqrt(self._joint.covariance([weights]).item()))

    @cached_property
    def _source(self) -> Bools:
        """Where any channel has a mask, and around a line that only the channels together show.

        As in a channel's mask, absorption counts only if there is nothing else.
        """
        masked, line = total(self._planes("mask")) > 0, self.line
        for sign in (1, -1):
            found = line.sign == sign
            if (sure := found & line.is_sure).any():
                wings = WING_BEAMS * self._beam.width_rad / self._cube.grid.cell_rad
                return masked | widened(ndimage.binary_propagation(sure, mask=found), wings)
        return masked

    def _joint_source(
        self, records: Records, field_std: float
    ) -> tuple[float, float, float] | None:
        """The line's flux, its error, and the part outside the channels' own masks."""
        if not self._source.any():
            return None
        flux = float(self._joint.mean[self._source].sum())
        beyond = float(self._joint.mean.sum()) - flux
        error = _widened_error(self._joint_std(1.0 * self._source), beyond, field_std)
        return flux, error, flux - self._integral(records, "source_flux_jy")

    def _source_of_masks(
        self, records: Records, field_std: float
    ) -> tuple[float, float, float] | None:
        """The same for channels that were fitted apart, and so lose flux to their thresholds."""
        if np.isnan(column(records, "source_flux_jy")).all():
            return None
        beyond, width = flux_beyond_masks(self._planes), float(self._widths.mean())
        noise = beyond.per_noise * column(records, "map_noise_jy_per_beam")
        stds = np.fmax(column(records, "source_flux_std_jy"), noise)
        error = self._std_of_integral(stds[:, None]).item()
        error = _widened_error(error, width * (beyond.modelled + beyond.left), field_std)
        unmasked = width * beyond.modelled
        return self._integral(records, "source_flux_jy") + unmasked, error, unmasked

    def _spectra(self) -> Iterable[tuple[Floats, Floats]]:
        return zip(self._planes(SUMMAND), self._planes(SUMMAND_STD), strict=True)

    def _integral(self, records: Records, key: str) -> float:
        return float(np.nansum(self._widths * column(records, key)))

    def _std_of_integral(self, stds: Iterable[Floats]) -> Floats:
        return self._cube.correlation.std_of_sum(self._times_widths(stds))

    def _times_widths(self, planes: Iterable[Floats]) -> Iterable[Floats]:
        return (width * plane for width, plane in zip(self._widths, planes, strict=True))


def _widened_error(error: float, beyond: float, field_std: float) -> float:
    """Where flux shows beyond a source's mask, as much again may be hidden.

    The whole field's error already allows for undetected emission everywhere, and so bounds that.
    """
    return max(error, min(hypot(error, beyond), field_std))


def column(records: Records, key: str) -> Floats:
    """One figure of each channel; NaN where it has none."""
    return np.array([record.get(key, np.nan) for record in records], float)


def total(planes: Iterable[Floats]) -> Floats:
    """The sum, which is NaN only where every plane is."""
    summed, is_seen = np.zeros(()), np.zeros((), bool)
    for plane in planes:
        is_finite = np.isfinite(plane)
        summed, is_seen = summed + np.where(is_finite, plane, 0), is_seen | is_finite
    return np.where(is_seen, summed, np.nan)
