"""A cube's picture: channel maps, the integrated and peak-velocity maps, and the spectrum."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.plots.crop import Crop, main_emission
from brfp_radio.plots.panels import Subject, black_at_zero, draw_beam, show_cropped
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.plots.tables import headline
from brfp_radio.quantities import FLUX_UNITS, flux_unit, format_beam, format_flux

COLUMNS, MOST_ROWS = 6, 3
# The layout, in inches.
_WIDTH, _LEFT, _MAP, _HEAD, _FOOT = 13.5, 0.85, 1.95, 1.0, 3.7
# In the bottom row: a panel's side, the room for a colour bar with the longest of numbers, and
# that for the spectrum's own axis.
_PANEL, _BAR, _AXIS = 2.05, 1.1, 0.75


def cube_overview(subject: Subject, cube: Floats) -> Figure:
    """`subject` holds the maps. Of `cube`, the posterior at the beam, only some planes are read."""
    maps, grid, beam, summary = subject.images, subject.grid, subject.beam, subject.summary
    shown = _shown_channels(summary["channels"])
    rows = ceil(len(shown) / COLUMNS)
    height = _HEAD + rows * _MAP + _FOOT
    view = Crop.around(_emission(maps), grid, beam)
    with rc_context(STYLE):
        figure = Figure(figsize=(_WIDTH, height), dpi=110)
        upper = {"left": _LEFT / _WIDTH, "right": (_LEFT + COLUMNS * _MAP) / _WIDTH, "wspace": 0.03}
        upper |= {"top": 1 - _HEAD / height, "bottom": _FOOT / height, "hspace": 0.03}
        panels = figure.subplots(rows, COLUMNS, gridspec_kw=upper, squeeze=False)
        planes = {channel: np.array(view.crop(cube[channel])) for channel in shown.tolist()}
        _channel_maps(panels, planes, view, beam, summary)
        lefts = _LEFT + (_PANEL + _BAR) * np.arange(4) + [0, 0, 0, _AXIS]
        *sky, spectrum = (
            figure.add_axes((left / _WIDTH, 0.6 / height, _PANEL / _WIDTH, _PANEL / height))
            for left in lefts
        )
        _moment_maps(sky, {name: view.crop(image) for name, image in maps.items()}, view, beam)
        _spectrum(spectrum, summary)
        for axes in (panels[-1, 0], *sky, spectrum):
            axes.locator_params("x", nbins=3)
            axes.ticklabel_format(useOffset=False)
        figure.text(0.05, 1 - 0.42 / height, drawable(subject.name), size=17)
        figure.text(0.05, 1 - 0.72 / height, _caption(summary), size=10.5, color="0.3")
    return figure


def _emission(maps: Mapping[str, Floats]) -> Bools:
    """A line may be too narrow to stand out of the integral, or too faint for any one channel."""
    in_a_channel = np.isfinite(maps["peak-velocity"])
    return main_emission(maps["moment0"], maps["moment0-std"], also=in_a_channel)


def _shown_channels(channels: list[dict[str, Any]]) -> Ints:
    """As many as fit, spread evenly over the line, in rising velocity."""
    room, last = COLUMNS * MOST_ROWS, len(channels) - 1
    line = [at for at, each in enumerate(channels) if each.get("detected")] or [0, last]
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
        _as_brightness(shown, low / FLUX_UNITS[unit], high / FLUX_UNITS[unit])
        about = summary["channels"][channel]
        label = f"{about['velocity_km_s']:z.2f} km/s" + ", no data" * about["blank"]
        axes.text(0.04, 0.9, label.replace("-", "−"), color="white", transform=axes.transAxes)
        if axes is not panels[-1, 0]:
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    for axes in panels.flat[len(planes) :]:
        axes.remove()
    draw_beam(panels[-1, 0], beam, view, "white")
    _colour_bar(panels[0, min(len(planes), COLUMNS) - 1], shown, f"{unit}/beam")


def _moment_maps(panels: list[Axes], maps: Mapping[str, Floats], view: Crop, beam: Beam) -> None:
    integrated, error = np.nan_to_num(maps["moment0"]), np.nan_to_num(maps["moment0-std"])
    high = max(integrated.max(), error.max())
    unit = flux_unit(high)
    scale, label = FLUX_UNITS[unit], f"{unit}/beam km/s"
    shown = [
        show_cropped(panels[0], integrated / scale, view),
        show_cropped(panels[1], error / scale, view),
    ]
    _as_brightness(shown[0], min(integrated.min(), 0) / scale, high / scale)
    shown[1].set_clim(vmin=0)
    shown.append(show_cropped(panels[2], maps["peak-velocity"], view))
    shown[2].set_cmap(colormaps["RdBu_r"].with_extremes(bad="0.75"))
    if np.isfinite(maps["peak-velocity"]).any():
        shown[2].set_clim(*np.nanpercentile(maps["peak-velocity"], [1, 99]))
    titles = "Integrated intensity", "Its standard deviation", "Peak velocity"
    for axes, image, title, text in zip(panels, shown, titles, (label, label, "km/s"), strict=True):
        axes.set_title(title, y=1.0)
        _colour_bar(axes, image, text)
        if axes is not panels[0]:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    draw_beam(panels[0], beam, view, "white")


def _spectrum(axes: Axes, summary: Mapping[str, Any]) -> None:
    velocity, flux, std, source = (
        np.array([channel.get(key, np.nan) for channel in summary["channels"]], float)
        for key in ("velocity_km_s", "flux_jy", "flux_std_jy", "source_flux_jy")
    )
    unit = flux_unit(float(np.nanmax(np.abs(flux) + std)))
    flux, std = flux / FLUX_UNITS[unit], std / FLUX_UNITS[unit]
    edges = velocity[0] + (np.arange(len(flux) + 1) - 0.5) * summary["spectral_axis"]["step_km_s"]
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.stairs(flux + std, edges, baseline=flux - std, fill=True, color="C0", alpha=0.3)
    axes.stairs(flux, edges, baseline=None, color="C0", label="Field")
    if np.isfinite(source).any():
        axes.plot(velocity, source / FLUX_UNITS[unit], ".", color="C1", label="Source")
        axes.legend(frameon=False, fontsize="small", handlelength=1)
    frame = summary["spectral_axis"]["frame"]
    axes.set(xlabel=f"Velocity (km/s{frame and ', '}{frame})", ylabel=unit.replace("u", "µ"))
    axes.set_title("Total flux, ± 1σ", y=1.0)
    axes.set_box_aspect(1)


def _as_brightness(shown: AxesImage, low: float, high: float) -> None:
    shown.set_clim(low, high)
    shown.set_cmap(black_at_zero(Normalize(low, high)).with_extremes(bad="0.4"))


def _colour_bar(axes: Axes, shown: AxesImage, label: str) -> None:
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
    bar.ax.ticklabel_format(useOffset=False)
    bar.set_label(label.replace("uJy", "µJy"))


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
