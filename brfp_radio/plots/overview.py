"""A run's picture: the posterior, its errors and residual, and CLEAN on the same scales."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.plots.companions import companion_rows, draw_ticks
from brfp_radio.plots.crop import Crop, main_emission
from brfp_radio.plots.panels import ColourScale, Subject, coverage_panel, outline_mask, sky_panel
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.plots.tables import headline
from brfp_radio.quantities import format_beam, format_flux

# The height of a row of panels, as a share of the picture with three.
ROW_SHARE = 0.303
# Row by row; the residuals always show the whole field, so that a zoom hides nothing.
_TITLES = {
    "mean": "Posterior mean",
    "std": "Its standard deviation",
    "uvmask": "uv coverage",
    "image": "Posterior mean at the beam",
    "image-std": "Its standard deviation",
    "residual": "Residual",
    "clean": "CLEAN",
    "difference": "Posterior less CLEAN",
    "clean-residual": "CLEAN's residual",
}


def overview(subject: Subject) -> Figure:
    """Nine panels, and a row more for each of the polarisation and the spectral index."""
    images, grid, beam, summary = subject.images, subject.grid, subject.beam, subject.summary
    view, scales = emission_view(subject), colour_scales(images, summary)
    further = companion_rows(subject, view)
    stretch = 1 + ROW_SHARE * len(further)
    layout = {"left": 0.05, "right": 0.935, "bottom": 0.05 / stretch, "top": 1 - 0.105 / stretch}
    with rc_context(STYLE):
        figure = Figure(figsize=(13.5, 11.6 * stretch), dpi=110)
        cells = figure.add_gridspec(3 + len(further), 3, wspace=0.42, hspace=0.27, **layout)
        for at, (name, title) in enumerate(_TITLES.items()):
            axes = figure.add_subplot(cells[at])
            # A title with a given height spares matplotlib a costly search for one.
            axes.set_title(title, y=1.0)
            if name == "uvmask":
                coverage_panel(axes, images[name], grid)
                continue
            shown = Crop.whole(grid) if name.endswith("residual") else view
            sky_panel(
                axes,
                images[name],
                shown,
                scales[name],
                beam if scales[name].per == "beam" else None,
            )
            if name == "image":
                outline_mask(axes, subject, shown)
                draw_ticks(axes, subject, shown)
        for row, panels in enumerate(further, 3):
            for column, (title, draw) in enumerate(panels):
                axes = figure.add_subplot(cells[row, column])
                axes.set_title(title, y=1.0)
                draw(axes)
        figure.text(0.05, 1 - 0.035 / stretch, drawable(subject.name), size=17)
        figure.text(0.05, 1 - 0.06 / stretch, _caption(summary), size=10.5, color="0.3")
    return figure


def colour_scales(
    images: Mapping[str, Floats], summary: Mapping[str, Any]
) -> dict[str, ColourScale]:
    noise = summary["map_noise_jy_per_beam"]
    restored = ColourScale.brightness(images["image"], images["clean"], noise=noise)
    residual = ColourScale.signed(images["residual"], images["clean-residual"])
    pixel_noise = noise * float(np.abs(images["mean"]).max() / np.abs(images["clean"]).max())
    return {
        "mean": ColourScale.brightness(images["mean"], noise=pixel_noise, per="pixel"),
        "std": ColourScale.error(images["std"], per="pixel"),
        "image": restored,
        "clean": restored,
        "image-std": ColourScale.error(images["image-std"]),
        "difference": ColourScale.signed(images["difference"]),
        "residual": residual,
        "clean-residual": residual,
    }


def emission_view(subject: Subject) -> Crop:
    emission = main_emission(subject.images["image"], subject.images["image-std"])
    if (mask := subject.images.get("mask", np.zeros(1)) > 0).any():
        # The parts of the mask that hold that emission, or all of it if no pixel stands out.
        seeds = emission & mask if emission.any() else mask
        emission |= ndimage.binary_propagation(seeds, mask=mask)
    return Crop.around(emission, subject.grid, subject.beam)


def _caption(summary: Mapping[str, Any]) -> str:
    parts = [
        headline(summary),
        f"beam {format_beam(**summary['beam'])}",
        f"map noise {format_flux(summary['map_noise_jy_per_beam'])}/beam",
        f"{summary['n_visibilities']:,} visibilities",
        "not corrected for the primary beam",
    ]
    if summary["frequency_hz"]:
        parts.insert(1, f"{summary['frequency_hz'] / 1e9:.5g} GHz")
    return "   ·   ".join(parts)
