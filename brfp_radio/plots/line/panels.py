"""Panels of a cube's maps and of its spectrum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from brfp_radio.arrays import Floats
from brfp_radio.plots.crop import Crop, main_emission
from brfp_radio.plots.panels import Subject, black_at_zero, draw_beam, show_cropped
from brfp_radio.quantities import FLUX_UNITS, flux_unit

TITLES = {
    "moment0": "Integrated intensity",
    "moment1": "Mean velocity",
    "moment2": "Velocity dispersion",
    "peak-brightness": "Peak brightness",
    "peak-velocity": "Peak velocity",
    "moment0-std": "Error of the intensity",
    "moment1-std": "Error of the velocity",
    "moment2-std": "Error of the dispersion",
    "peak-brightness-std": "Error of the peak",
}
# The colours of a map of velocities leave out this percentage of its pixels at each end.
CLIPPED = 1


def line_view(subject: Subject) -> Crop:
    """A line may be too narrow to stand out of the integral, or too faint for any one channel."""
    maps = subject.images
    emission = main_emission(
        maps["moment0"], maps["moment0-std"], np.isfinite(maps["peak-velocity"])
    )
    return Crop.around(emission, subject.grid, subject.beam)


def map_panel(axes: Axes, subject: Subject, name: str, view: Crop, has_beam: bool = True) -> None:
    """One of the maps, with its colour bar. It is grey where it is undetermined."""
    image, label = view.crop(subject.images[name]), "km/s"
    known = image[np.isfinite(image)]
    if name.startswith(("moment0", "peak-brightness")):
        # An empty map still needs a scale.
        least = np.nanmax(subject.images["moment0-std"]) if name == "moment0" else 0
        high = float(known.max(initial=least)) or subject.summary["map_noise_jy_per_beam"]
        low = float(known.min(initial=0))
        unit = flux_unit(max(high, -low))
        shown = show_cropped(axes, image / FLUX_UNITS[unit], view)
        as_brightness(shown, low / FLUX_UNITS[unit], high / FLUX_UNITS[unit])
        label = f"{unit}/beam" + " km/s" * name.startswith("moment0")
    else:
        shown = show_cropped(axes, image, view)
        if len(known):
            shown.set_clim(*np.percentile(known, [CLIPPED, 100 - CLIPPED]))
        colours = "magma" if name == "moment2" else "RdBu_r"
        shown.set_cmap(colormaps[colours].with_extremes(bad="0.75"))
    if name.endswith("-std"):
        shown.set_cmap(colormaps["viridis"].with_extremes(bad="0.75"))
        shown.set_clim(vmin=0)
    colour_bar(axes, shown, label)
    if has_beam:
        draw_beam(axes, subject.beam, view, "white")


def spectrum_panel(axes: Axes, summary: Mapping[str, Any]) -> None:
    """The flux of the field with its error, and that in each channel's mask."""
    velocity, flux, std, source = (
        np.array([channel.get(key, np.nan) for channel in summary["channels"]], float)
        for key in ("velocity_km_s", "flux_jy", "flux_std_jy", "source_flux_jy")
    )
    unit = flux_unit(float(np.nanmax(np.abs(flux) + std)))
    flux, std = flux / FLUX_UNITS[unit], std / FLUX_UNITS[unit]
    edges = edges_of(velocity, summary["spectral_axis"]["step_km_s"])
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.stairs(flux + std, edges, baseline=flux - std, fill=True, color="C0", alpha=0.3)
    axes.stairs(flux, edges, baseline=None, color="C0", label="Field")
    if np.isfinite(source).any():
        axes.plot(velocity, source / FLUX_UNITS[unit], ".", color="C1", label="Source")
        axes.legend(frameon=False, fontsize="small", handlelength=1)
    axes.set(xlabel=velocity_label(summary), ylabel=unit.replace("u", "µ"))


def edges_of(centres: Floats, step: float) -> Floats:
    """Halfway between the centres, and half a step beyond the ends."""
    return np.array(
        [centres[0] - step / 2, *(centres[1:] + centres[:-1]) / 2, centres[-1] + step / 2]
    )


def velocity_label(summary: Mapping[str, Any]) -> str:
    frame = summary["spectral_axis"]["frame"]
    return f"Velocity (km/s{frame and ', '}{frame})"


def as_brightness(shown: ScalarMappable, low: float, high: float) -> None:
    shown.set_clim(low, high)
    shown.set_cmap(black_at_zero(Normalize(low, high)).with_extremes(bad="0.75"))


def colour_bar(axes: Axes, shown: ScalarMappable, label: str) -> None:
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
    bar.ax.ticklabel_format(useOffset=False)
    bar.set_label(label.replace("uJy", "µJy"))
