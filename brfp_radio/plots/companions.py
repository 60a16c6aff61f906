"""The rows of panels that the spectrum and the polarisation add to a run's picture."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes

from brfp_radio.arrays import Floats
from brfp_radio.plots.crop import Crop
from brfp_radio.plots.panels import (
    ColourScale,
    Subject,
    draw_beam,
    offset_unit,
    show_cropped,
    sky_panel,
)
from brfp_radio.quantities import ANGLE_UNITS

# Ticks are this many beams apart, unless more than `MOST_TICKS` would then cross the panel.
TICK_SPACING, MOST_TICKS = 0.7, 36
# A ratio's colours span the pixels whose errors are in this lower share, so that its rim, where
# it is hardly known, does not set them.
WELL_KNOWN = 0.7

Panel = tuple[str, Callable[[Axes], None]]


def companion_rows(subject: Subject, view: Crop) -> list[list[Panel]]:
    """Each has up to three panels, with their titles."""
    return [row for row in (_index_row(subject, view), _polarisation_row(subject, view)) if row]


def draw_ticks(axes: Axes, subject: Subject, view: Crop) -> None:
    """The direction of the electric vector, wherever it is detected."""
    if "pol-angle" not in subject.images:
        return
    angle, intensity = (view.crop(subject.images[f"pol-{name}"]) for name in ("angle", "intensity"))
    beam_pixels = subject.beam.width_rad / subject.grid.cell_rad
    step = max(round(TICK_SPACING * beam_pixels), max(angle.shape) // MOST_TICKS, 1)
    # The lattice passes through the peak, so that a point source has its tick.
    first = np.array(np.unravel_index(intensity.argmax(), angle.shape)) % step
    rows, columns = (
        first[:, None]
        + step * np.argwhere(np.isfinite(angle[first[0] :: step, first[1] :: step])).T
    )
    unit = ANGLE_UNITS[offset_unit(view)]
    (left, _, bottom, _), cell = view.edges_rad / unit, subject.grid.cell_rad / unit
    turn, ends = np.radians(angle[rows, columns]), 0.42 * step * np.c_[[-1, 1, np.nan]]
    east = left - cell * (columns + 0.5 - ends * np.sin(turn))
    north = bottom + cell * (rows + 0.5 + ends * np.cos(turn))
    outline = [patheffects.withStroke(linewidth=1.9, foreground="black")]
    style: dict[str, Any] = {"color": "white", "linewidth": 0.9, "path_effects": outline}
    axes.plot(east.T.ravel(), north.T.ravel(), scalex=False, scaley=False, **style)


def _index_row(subject: Subject, view: Crop) -> list[Panel]:
    if "alpha" not in subject.images:
        return []
    alpha, std, cleans = (subject.images[name] for name in ("alpha", "alpha-std", "clean-alpha"))
    panel, span = partial(_ratio_panel, subject, view), _span(alpha, std)
    return [
        ("Spectral index", partial(panel, alpha, span, "α")),
        ("Its standard deviation", partial(panel, std, (0.0, 2 * _span(std, std)[1]), "α")),
        ("CLEAN's spectral index", partial(panel, cleans, span, "α")),
    ]


def _polarisation_row(subject: Subject, view: Crop) -> list[Panel]:
    images, planes = subject.images, (subject.summary.get("polarisation") or {}).get("planes", {})

    def sky(image: Floats, scale: ColourScale) -> Callable[[Axes], None]:
        return partial(sky_panel, image=image, view=view, scale=scale, beam=subject.beam)

    row: list[Panel] = []
    if "pol-intensity" in images:
        intensity, noise = images["pol-intensity"], planes["Q"]["map_noise_jy_per_beam"]
        fraction, error = 100 * images["pol-fraction"], images["pol-angle-std"]
        panel = partial(_ratio_panel, subject, view)
        most = _span(fraction, 100 * images["pol-fraction-std"])[1]
        row = [
            ("Polarised intensity", sky(intensity, ColourScale.brightness(intensity, noise=noise))),
            ("Polarised fraction", partial(panel, fraction, (0.0, most), "%")),
        ]
        if "V" not in planes:
            row += [("Error of the angle", partial(panel, error, (0.0, 10.0), "deg"))]
    for name in [each for each in planes if not row or each == "V"]:
        image, noise = images[f"{name}.image"], np.array(planes[name]["map_noise_jy_per_beam"])
        row.append((f"Stokes {name}", sky(image, ColourScale.signed(image, noise))))
    return row


def _span(image: Floats, std: Floats) -> tuple[float, float]:
    """The values of the pixels that are well known, and at least their typical error each way."""
    if not np.isfinite(std).any():
        return 0.0, 1.0
    known = std <= np.nanquantile(std, WELL_KNOWN)
    middle, error = (float(np.median(each[known])) for each in (image, std))
    return min(image[known].min(), middle - error), max(image[known].max(), middle + error)


def _ratio_panel(
    subject: Subject, view: Crop, image: Floats, span: tuple[float, float], label: str, axes: Axes
) -> None:
    """An image that is blank where it is undetermined."""
    colours = colormaps["viridis"].with_extremes(bad="0.93")
    shown = show_cropped(axes, view.crop(image), view, cmap=colours, vmin=span[0], vmax=span[1])
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.025, 0, 0.04, 1)), label=label)
    draw_beam(axes, subject.beam, view, "0.15")
