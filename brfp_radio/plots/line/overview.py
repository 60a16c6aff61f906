"""A cube's picture: channel maps, the moments, the peak, and the spectrum."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats, Ints
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.plots.crop import Crop
from brfp_radio.plots.line.panels import (
    TITLES,
    as_brightness,
    colour_bar,
    line_view,
    map_panel,
    spectrum_panel,
)
from brfp_radio.plots.panels import Subject, draw_beam, show_cropped
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.plots.tables import headline
from brfp_radio.quantities import FLUX_UNITS, flux_unit, format_beam, format_flux

COLUMNS, MOST_ROWS = 6, 3
# The layout, in inches.
_WIDTH, _LEFT, _MAP, _HEAD, _FOOT = 13.5, 0.85, 1.95, 1.0, 6.65
# In the two bottom rows: their spacing, a panel's side, the room for a colour bar with the longest
# of numbers, and that for the spectrum's own axis.
_ROW, _PANEL, _BAR, _AXIS = 2.95, 2.05, 1.1, 0.75
_SHOWN = (
    *("moment0", "moment1", "moment2", "peak-brightness"),
    *("moment0-std", "moment1-std", "peak-velocity"),
)


def cube_overview(subject: Subject, cube: Floats) -> Figure:
    """`subject` holds the maps. Of `cube`, the posterior at the beam, only some planes are read."""
    beam, summary = subject.beam, subject.summary
    shown = _shown_channels(summary["channels"], subject.images["peak-velocity"])
    rows = ceil(len(shown) / COLUMNS)
    height = _HEAD + rows * _MAP + _FOOT
    view = line_view(subject)
    with rc_context(STYLE):
        figure = Figure(figsize=(_WIDTH, height), dpi=110)
        upper = {"left": _LEFT / _WIDTH, "right": (_LEFT + COLUMNS * _MAP) / _WIDTH, "wspace": 0.03}
        upper |= {"top": 1 - _HEAD / height, "bottom": _FOOT / height, "hspace": 0.03}
        panels = figure.subplots(rows, COLUMNS, gridspec_kw=upper, squeeze=False)
        planes = {channel: np.array(view.crop(cube[channel])) for channel in shown.tolist()}
        _channel_maps(panels, planes, view, beam, summary)
        *sky, spectrum = (
            figure.add_axes((left / _WIDTH, bottom / height, _PANEL / _WIDTH, _PANEL / height))
            for bottom, shift in ((0.6 + _ROW, 0), (0.6, _AXIS))
            for left in _LEFT + (_PANEL + _BAR) * np.arange(4) + [0, 0, 0, shift]
        )
        for at, (axes, name) in enumerate(zip(sky, _SHOWN, strict=True)):
            map_panel(axes, subject, name, view, has_beam=not at)
            axes.set_title(TITLES[name], y=1.0)
            if at % 4:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        spectrum_panel(spectrum, summary)
        spectrum.set_title("Total flux, ± 1σ", y=1.0)
        for axes in (panels[-1, 0], *sky, spectrum):
            axes.locator_params("x", nbins=3)
            axes.ticklabel_format(useOffset=False)
        figure.text(0.05, 1 - 0.42 / height, drawable(subject.name), size=17)
        figure.text(0.05, 1 - 0.72 / height, _caption(summary), size=10, color="0.3")
    return figure


def _shown_channels(channels: list[dict[str, Any]], peaks: Floats) -> Ints:
    """As many as fit, spread evenly over the line, in rising velocity."""
    room, last = COLUMNS * MOST_ROWS, len(channels) - 1
    line = [at for at, each in enumerate(channels) if each.get("detected")]
    if np.isfinite(peaks).any():
        # A faint line is detected in no single channel.
        speeds = np.array([each["velocity_km_s"] for each in channels])
        line += [int(np.abs(speeds - end(peaks)).argmin()) for end in (np.nanmin, np.nanmax)]
    line = sorted(line) or [0, last]
    spare = max(room - (line[-1] - line[0] + 1), 0)
    first = max(min(line[0] - spare // 2, last + 1 - room), 0)
    end = min(max(line[-1], first + room - 1), last)
    shown = np.unique(np.linspace(first, end, room).round().astype(int))
    return shown if channels[0]["velocity_km_s"] < channels[-1]["velocity_km_s"] else shown[::-1]


def _channel_maps(
    panels: np.ndarray,
    planes: dict[int, Floats],
    view: Crop,
    beam: Beam,
    summary: Mapping[str, Any],
) -> None:
    values = np.nan_to_num(list(planes.values()))
    low, high = min(values.min(), 0), max(values.max(), summary["map_noise_jy_per_beam"])
    unit = flux_unit(max(high, -low))
    for axes, (channel, plane) in zip(panels.flat, planes.items(), strict=False):
        shown = show_cropped(axes, plane / FLUX_UNITS[unit], view)
        as_brightness(shown, low / FLUX_UNITS[unit], high / FLUX_UNITS[unit])
        shown.set_cmap(shown.get_cmap().with_extremes(bad="0.4"))
        about = summary["channels"][channel]
        label = f"{about['velocity_km_s']:z.2f} km/s" + ", no data" * about["blank"]
        axes.text(0.04, 0.9, label.replace("-", "−"), color="white", transform=axes.transAxes)
        if axes is not panels[-1, 0]:
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    for axes in panels.flat[len(planes) :]:
        axes.remove()
    draw_beam(panels[-1, 0], beam, view, "white")
    colour_bar(panels[0, min(len(planes), COLUMNS) - 1], shown, f"{unit}/beam")


def _caption(summary: Mapping[str, Any]) -> str:
    axis = summary["spectral_axis"]
    parts = [
        headline(summary),
        f"{axis['rest_hz'] / 1e9:.7g} GHz",
        f"{axis['n_channels']} channels of {abs(axis['step_km_s']):.3g} km/s",
        f"beam {format_beam(**summary['beam'])}",
        f"noise {format_flux(summary['map_noise_jy_per_beam'])}/beam",
        "no primary-beam correction",
    ]
    return "   ·   ".join(parts)
