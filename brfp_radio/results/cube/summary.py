"""A finished cube: its planes on disk, the maps that sum them up, and its part of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.doppler import radio_velocity
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.results import provenance
from brfp_radio.results.cube import moments
from brfp_radio.results.cube.store import Store

Records = Sequence[Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Cube:
    """`beam` is that of the `maps`, and stands in among the `beams` for a blank channel's."""

    store: Store
    metadata: ImageMetadata
    axis: SpectralAxis
    beam: Beam
    beams: list[Beam]
    maps: dict[str, Floats]
    summary: dict[str, Any]


def summed_up(
    store: Store,
    records: Records,
    metadata: ImageMetadata,
    beam: Beam,
    correlation: moments.Correlation,
) -> Cube:
    axis = metadata.spectral
    assert axis is not None
    assert axis.rest_hz is not None
    velocity = radio_velocity(axis.frequency_hz, axis.rest_hz) / 1e3
    step = -axis.step_hz / axis.rest_hz * SPEED_OF_LIGHT / 1e3
    peak = moments.peak_channel(store.planes("summand"), store.planes("summand-std"))
    integrated = abs(step) * moments.total(store.planes("summand"))
    std = abs(step) * correlation.std_of_sum(store.planes("summand-std"))
    maps = {
        "moment0": integrated,
        "moment0-std": np.where(np.isnan(integrated), np.nan, std),
        "peak-velocity": velocity[0] + step * peak,
    }
    summary = {
        "spectral_axis": {
            "frame": axis.frame,
            "first_hz": axis.first_hz,
            "step_hz": axis.step_hz,
            "n_channels": axis.n_channels,
            "rest_hz": axis.rest_hz,
            "step_km_s": step,
        },
        "beam": provenance.beam_summary(beam),
        **_totals(records, abs(step), correlation),
        "channel_correlation": list(correlation.by_lag),
        "channels": [
            {"frequency_hz": hertz, "velocity_km_s": speed, "blank": "blank" in record}
            | {key: value for key, value in record.items() if key not in ("blank", "warnings")}
            for record, hertz, speed in zip(records, axis.frequency_hz, velocity, strict=True)
        ],
    }
    return Cube(
        store=store,
        metadata=metadata,
        axis=axis,
        beam=beam,
        beams=[provenance.beam_from(r["beam"]) if "beam" in r else beam for r in records],
        maps={name: image.astype(np.float32) for name, image in maps.items()},
        summary=summary,
    )


def column(records: Records, key: str) -> Floats:
    """One figure of each channel; NaN for a blank one."""
    return np.array([record.get(key, np.nan) for record in records], float)


def _totals(
    records: Records, width_km_s: float, correlation: moments.Correlation
) -> dict[str, Any]:
    imaged = [record for record in records if "blank" not in record]
    flux_std = correlation.std_of_sum(column(records, "flux_std_jy")[:, None])
    return {
        "n_visibilities": sum(record["n_visibilities"] for record in imaged),
        "integrated_flux_jy_km_s": width_km_s * column(imaged, "flux_jy").sum(),
        "integrated_flux_std_jy_km_s": width_km_s * flux_std.item(),
        "clean_integrated_flux_jy_km_s": width_km_s * sum(r["clean"]["flux_jy"] for r in imaged),
        "noise_scale": np.median(column(imaged, "noise_scale")),
        "map_noise_jy_per_beam": np.median(column(imaged, "map_noise_jy_per_beam")),
        "detected": any(record["detected"] for record in imaged),
    }
