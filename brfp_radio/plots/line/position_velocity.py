"""The picture of a position-velocity diagram: the slit on the map, the cut, and its error."""

from collections.abc import Mapping
from math import cos, radians, sin
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.plots.crop import Crop
from brfp_radio.plots.line.panels import (
    as_brightness,
    colour_bar,
    edges_of,
    map_panel,
    velocity_label,
)
from brfp_radio.plots.panels import Subject, offset_unit
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.quantities import ANGLE_UNITS, FLUX_UNITS, flux_unit

# The outline is at so many standard deviations.
OUTLINE_SIGMAS = 3.0


def position_velocity_figure(
    subject: Subject,
    cuts: tuple[Floats, Floats],
    unit: str,
    centres: tuple[Floats, Floats],
    slit: Mapping[str, Any],
) -> Figure:
    """`cuts` are the mean and the error in `unit`, at `centres` in arcsec and km/s."""
    grid, summary = subject.grid, subject.summary
    east, north = (round(each * ARCSEC / grid.cell_rad) for each in slit["centre_offset_arcsec"])
    view = Crop.square(
        grid, round(1.15 * len(centres[0])) + 4, (grid.ny // 2 + north, grid.nx // 2 - east)
    )
    image, std = cuts
    if unit != "K":
        prefix = flux_unit(float(np.nanmax(np.abs(image) + std)))
        image, std, unit = image / FLUX_UNITS[prefix], std / FLUX_UNITS[prefix], f"{prefix}/beam"
    offset, velocity = centres[0] * ARCSEC / ANGLE_UNITS[offset_unit(view)], centres[1]
    edges = (
        edges_of(offset, offset[1] - offset[0]),
        edges_of(velocity, summary["spectral_axis"]["step_km_s"]),
    )
    with rc_context(STYLE):
        figure = Figure(figsize=(15, 4.7), dpi=110)
        figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.1)
        sky, mean, error = figure.subplots(1, 3, width_ratios=[1, 1.2, 1.2])
        _slit_panel(sky, subject, view, slit)
        shown = mean.pcolormesh(*edges, image)
        as_brightness(shown, min(float(np.nanmin(image)), 0), float(np.nanmax([image, std])))
        colour_bar(mean, shown, unit)
        sigmas = np.abs(np.nan_to_num(image / std))
        if len(velocity) > 1 and sigmas.min() < OUTLINE_SIGMAS < sigmas.max():
            mean.contour(offset, velocity, sigmas, [OUTLINE_SIGMAS], colors="0.8", linewidths=0.6)
        colours = colormaps["viridis"].with_extremes(bad="0.75")
        colour_bar(error, error.pcolormesh(*edges, std, vmin=0, cmap=colours), unit)
        mean.set_title(f"Along the slit, outlined at {OUTLINE_SIGMAS:g}σ")
        error.set_title("Its standard deviation")
        for axes in (mean, error):
            axes.set(xlabel=f"Offset ({offset_unit(view)})", ylabel=velocity_label(summary))
            axes.ticklabel_format(useOffset=False)
        corrected = f"{'' if slit['pbcor'] else 'not '}corrected for the primary beam"
        title = f"{drawable(subject.name)}:  position angle {slit['pa_deg']:g}°, {corrected}"
        figure.suptitle(title, x=0.01, ha="left", size=12)
    return figure


def _slit_panel(axes: Axes, subject: Subject, view: Crop, slit: Mapping[str, Any]) -> None:
    map_panel(axes, subject, "moment0", view)
    axes.autoscale(False)
    scale, angle = ARCSEC / ANGLE_UNITS[offset_unit(view)], radians(slit["pa_deg"])
    centre = scale * np.array(slit["centre_offset_arcsec"])
    along = scale * slit["length_arcsec"] / 2 * np.array([sin(angle), cos(angle)])
    across = scale * slit["width_arcsec"] / 2 * np.array([cos(angle), -sin(angle)])
    corners = centre + np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]]) @ [along, across]
    axes.plot(*corners.T, color="white", linewidth=0.8)
    axes.plot(*centre + along, "o", color="white", markersize=4)
    axes.set_title("The slit; the dot marks positive offsets")
