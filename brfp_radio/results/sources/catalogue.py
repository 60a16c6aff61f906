"""The separate sources: measured for the summary, and as a table with units."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.patches import patch_variances
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.io.tables.ecsv import write_ecsv
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.phase import axes_at, direction_of
from brfp_radio.results.plane import Plane
from brfp_radio.results.sources.extent import Footprint

if TYPE_CHECKING:
    from astropy.table import Table

# Each column's unit and meaning.
COLUMNS = {
    "channel": (None, "Counted from 0"),
    "velocity_km_s": ("km/s", "The channel's velocity"),
    "ra_deg": ("deg", "Of the centroid of the part above half the peak"),
    "dec_deg": ("deg", "Of that centroid"),
    "east_arcsec": ("arcsec", "That centroid's offset from the phase centre"),
    "north_arcsec": ("arcsec", "That centroid's offset from the phase centre"),
    "flux_jy": ("Jy", "Apparent flux; negative for absorption"),
    "flux_std_jy": ("Jy", "Its standard deviation"),
    "pbcor_flux_jy": ("Jy", "Flux corrected for the primary beam"),
    "pbcor_flux_std_jy": ("Jy", "Its standard deviation"),
    "peak_jy_per_beam": ("Jy/beam", "Apparent peak at the restoring beam"),
    "peak_std_jy_per_beam": ("Jy/beam", "Its standard deviation"),
    "area_arcsec2": ("arcsec2", "Over which the flux is summed"),
}


def measure_sources(
    footprints: Sequence[Footprint],
    posterior: SkyPosterior,
    images: dict[str, Floats],
    correction: Floats | None,
    grid: Grid,
) -> list[dict[str, float | None]]:
    """A record for each, in falling order of flux. `correction` is zero where it is not usable."""
    if not footprints:
        return []
    patches = [(each.box, 1.0 * each.pixels) for each in footprints]
    if correction is not None:
        patches += [(box, weights * correction[box]) for box, weights in patches]
    fluxes = np.array([np.sum(posterior.mean[box] * weights) for box, weights in patches])
    stds = np.sqrt(patch_variances(posterior, patches))
    records = []
    for index, each in enumerate(footprints):
        image = images["image"][each.box]
        height = each.sign * image * each.pixels
        peak = np.unravel_index(height.argmax(), height.shape)
        top = np.maximum(height - height[peak] / 2, 0)
        is_corrected = correction is not None and correction[each.box][peak] > 0
        corrected = index + len(footprints)
        records.append(
            {
                "east_arcsec": np.average(grid.east_rad[each.box[1]], weights=top.sum(0)) / ARCSEC,
                "north_arcsec": np.average(grid.north_rad[each.box[0]], weights=top.sum(1))
                / ARCSEC,
                "flux_jy": fluxes[index],
                "flux_std_jy": stds[index],
                "pbcor_flux_jy": fluxes[corrected] if is_corrected else None,
                "pbcor_flux_std_jy": stds[corrected] if is_corrected else None,
                "peak_jy_per_beam": image[peak],
                "peak_std_jy_per_beam": images["image-std"][each.box][peak],
                "area_arcsec2": each.pixels.sum() * (grid.cell_rad / ARCSEC) ** 2,
            }
        )
    return [records[index] for index in np.argsort(-fluxes[: len(records)], kind="stable")]


def lists_sources(whole: Plane) -> bool:
    """A run that release 0.1 saved has no list."""
    return "sources" in whole.summary or "channels" in whole.summary


def sources_table(whole: Plane) -> "Table":
    """The sources of a plane, or of each of a cube's channels."""
    from astropy.table import Column, Table

    values, meta = _listed(whole)
    columns = [
        Column(each, name, unit=COLUMNS[name][0], description=COLUMNS[name][1])
        for name, each in values.items()
    ]
    return Table(columns, meta=meta)


def write_sources(path: Path, whole: Plane) -> None:
    """`sources_table`, as ECSV."""
    values, meta = _listed(whole)
    write_ecsv(path, values, COLUMNS, meta)


def _listed(whole: Plane) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    summary, centre = whole.summary, whole.metadata.centre
    planes = summary.get("channels", [summary])
    rows: list[dict[str, Any]] = [
        source | {"channel": channel, "velocity_km_s": plane.get("velocity_km_s")}
        for channel, plane in enumerate(planes)
        for source in plane.get("sources", ())
    ]
    values = {name: np.array([row.get(name) for row in rows], float) for name in COLUMNS}
    values["channel"] = values["channel"].astype(int)
    if "channels" not in summary:
        del values["channel"], values["velocity_km_s"]
    if centre is None:
        del values["ra_deg"], values["dec_deg"]
        return values, {}
    offsets = ARCSEC * np.column_stack([values["east_arcsec"], values["north_arcsec"]])
    vectors = np.column_stack([offsets, np.sqrt(1 - np.sum(offsets**2, axis=1))]) @ axes_at(centre)
    directions = [direction_of(each, centre.frame) for each in vectors]
    values["ra_deg"] = np.degrees([each.ra_rad for each in directions])
    values["dec_deg"] = np.degrees([each.dec_rad for each in directions])
    return values, {"frame": centre.frame}
