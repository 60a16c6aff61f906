"""Panels of sky images, with offset axes, the beam and a colour bar."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import degrees
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse
from matplotlib.ticker import FuncFormatter, MaxNLocator

from brfp_radio.arrays import Floats
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.plots.crop import Crop
from brfp_radio.quantities import ANGLE_UNITS, FLUX_UNITS, angle_unit, flux_unit

# A brightness scale is linear up to a peak of this many times the noise, and asinh above it.
LINEAR_RANGE = 150.0


@dataclass(frozen=True, eq=False)
class Subject:
    """What a picture shows: one plane's images and summary, by their names in the outputs."""

    images: Mapping[str, Floats]
    grid: Grid
    beam: Beam
    summary: Mapping[str, Any]

    @property
    def name(self) -> str:
        return str(self.summary["target"] or Path(self.summary["vis"][0]).name)


@dataclass(frozen=True, kw_only=True)
class ColourScale:
    """Colours for values in Jy per `per`, or without that in standard deviations.

    `knee` is where an asinh stretch leaves the linear.
    """

    low: float
    high: float
    colours: str
    per: str = "beam"
    knee: float | None = None

    @classmethod
    def brightness(cls, *images: Floats, noise: float, per: str = "beam") -> "ColourScale":
        """One scale for all the images, which clips nothing, negative values included."""
        low = min(float(np.nanmin(image)) for image in images)
        high = max(*(float(np.nanmax(image)) for image in images), noise)
        knee = max(10 * noise, high / 300) if high > LINEAR_RANGE * noise else None
        return cls(low=low, high=high, colours="inferno", per=per, knee=knee)

    @classmethod
    def signed(cls, *images: Floats) -> "ColourScale":
        reach = max(float(np.nanmax(np.abs(image))) for image in images)
        return cls(low=-reach, high=reach, colours="RdBu_r")

    @classmethod
    def significance(cls, image: Floats) -> "ColourScale":
        reach = max(float(np.nanmax(np.abs(image))), 5.0)
        knee = 3.0 if reach > 12 else None
        return cls(low=-reach, high=reach, colours="RdBu_r", per="", knee=knee)

    @classmethod
    def error(cls, image: Floats, per: str = "beam") -> "ColourScale":
        return cls(low=0.0, high=float(np.nanmax(image)), colours="viridis", per=per)


def sky_panel(
    axes: Axes, image: Floats, view: Crop, scale: ColourScale, beam: Beam | None = None
) -> None:
    """Draw the part of an image that is in view, with east to the left."""
    flux = flux_unit(max(-scale.low, scale.high)) if scale.per else "Jy"
    low, high = scale.low / FLUX_UNITS[flux], scale.high / FLUX_UNITS[flux]
    norm = Normalize(low, high)
    if scale.knee:
        norm = AsinhNorm(scale.knee / FLUX_UNITS[flux], low, high)
    colours = black_at_zero(norm) if scale.colours == "inferno" else scale.colours
    shown = show_cropped(axes, view.crop(image) / FLUX_UNITS[flux], view, cmap=colours, norm=norm)
    bar = axes.figure.colorbar(
        shown,
        cax=axes.inset_axes((1.025, 0, 0.04, 1)),
        ticks=_stretched_ticks(norm) if scale.knee else MaxNLocator(6),
        format=FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")),
    )
    bar.minorticks_off()
    label = f"{flux.replace('u', 'µ')}/{scale.per}" if scale.per else "σ"
    bar.set_label(label + (" (asinh)" if scale.knee else ""))
    if beam is not None:
        draw_beam(axes, beam, view, "0.15" if scale.colours == "RdBu_r" else "white")


def outline_mask(axes: Axes, subject: Subject, view: Crop) -> None:
    """Draw the edge of the region in which the source flux is summed."""
    if "mask" not in subject.images or not np.ptp(mask := view.crop(subject.images["mask"])):
        return
    extent = tuple(view.edges_rad / ANGLE_UNITS[offset_unit(view)])
    axes.contour(mask, [0.5], origin="lower", extent=extent, colors="0.75", linewidths=0.6)


def show_cropped(axes: Axes, image: Floats, view: Crop, **style: Any) -> AxesImage:
    """Draw an image that is already cut to the view, on axes of offsets."""
    unit = offset_unit(view)
    extent = tuple(view.edges_rad / ANGLE_UNITS[unit])
    axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    axes.locator_params(nbins=5)
    return axes.imshow(image, origin="lower", extent=extent, interpolation_stage="data", **style)


def offset_unit(view: Crop) -> str:
    left, right, bottom, top = view.edges_rad
    return angle_unit(max(left - right, top - bottom) / 30)


def coverage_panel(axes: Axes, mask: Floats, grid: Grid) -> None:
    """Draw the cells of the Fourier grid that hold data, with u growing to the left."""
    rows, columns = np.nonzero(mask)
    step_v, step_u = (1 / (side * grid.cell_rad) for side in grid.shape)
    u, v = (
        (grid.nx // 2 - np.arange(grid.nx)) * step_u,
        (np.arange(grid.ny) - grid.ny // 2) * step_v,
    )
    reach = 1.08 * max(np.abs(u[columns]).max(), np.abs(v[rows]).max(), step_u)
    unit, size = uv_unit(reach)
    edges = np.array([u[0] + step_u / 2, u[-1] - step_u / 2, v[0] - step_v / 2, v[-1] + step_v / 2])
    axes.imshow(mask, origin="lower", extent=tuple(edges / size), cmap="Greys", vmin=0, vmax=1.2)
    axes.set(xlim=(reach / size, -reach / size), ylim=(-reach / size, reach / size))
    axes.set(xlabel=f"u ({unit})", ylabel=f"v ({unit})")
    axes.locator_params(nbins=5)


def uv_unit(wavelengths: float) -> tuple[str, float]:
    """The unit for baselines up to this long, and its size."""
    units = ("Gλ", 1e9), ("Mλ", 1e6), ("kλ", 1e3)
    return next((unit for unit in units if wavelengths > unit[1]), ("λ", 1.0))


def black_at_zero(norm: Normalize) -> Colormap:
    """Emission in inferno's colours, and negative values in a teal that cannot be taken for it."""
    zero = float(np.clip(norm(0.0), 0, 1))
    level = (np.linspace(0, 1, 512) - zero) / max(zero, 1 - zero)
    colours = colormaps["inferno"](level)
    colours[level < 0, :3] = np.outer((-level[level < 0]) ** 0.8, (0.25, 0.85, 0.9))
    return ListedColormap(colours)


def _stretched_ticks(norm: Normalize) -> list[float]:
    """Zero, and round numbers about evenly spaced along the bar."""
    values = [float(f"{value:.1g}") for value in norm.inverse(np.linspace(0.1, 0.95, 6))]
    apart = [value for value in values if abs(norm(value) - norm(0.0)) > 0.07]
    return sorted({value for value in [0.0, *apart] if 0 <= norm(value) <= 1})


def draw_beam(axes: Axes, beam: Beam, view: Crop, colour: str) -> None:
    unit_rad = ANGLE_UNITS[offset_unit(view)]
    major, minor = beam.major_rad / unit_rad, beam.minor_rad / unit_rad
    (left, right), (bottom, _) = axes.get_xlim(), axes.get_ylim()
    inset = major / 2 + 0.04 * (left - right)
    # The data's x axis is east, so an angle east of north is clockwise in their coordinates.
    shape = Ellipse((left - inset, bottom + inset), minor, major, angle=-degrees(beam.angle_rad))
    shape.set(facecolor=(0.6, 0.6, 0.6, 0.6), edgecolor=colour, linewidth=0.8)
    axes.add_patch(shape)
