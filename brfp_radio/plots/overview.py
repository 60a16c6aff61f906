"""A run's picture: the posterior, its errors and residual, and CLEAN on the same scales."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.io.fits_images import ImageMetadata
from brfp_radio.measure.beam import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.plots.panels import ColourScale, coverage_panel, sky_panel
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.quantities import format_beam, format_flux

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
# The view closes in on pixels above this many standard deviations, with a margin.
_VIEW_SIGMAS = 4.5
_LEAST_VIEW_BEAMS = 16


def overview(
    images: Mapping[str, Floats], metadata: ImageMetadata, beam: Beam, summary: Mapping[str, Any]
) -> Figure:
    """Nine panels. `images` and `summary` are a plane's, by their names in the outputs."""
    grid = metadata.grid
    view, scales = _view(images, grid, beam), _colour_scales(images, summary)
    layout = {"left": 0.05, "right": 0.935, "bottom": 0.05, "top": 0.895}
    with rc_context(STYLE):
        figure = Figure(figsize=(13.5, 11.6), dpi=110)
        panels = figure.subplots(3, 3, gridspec_kw={**layout, "wspace": 0.42, "hspace": 0.27})
        for axes, (name, title) in zip(panels.flat, _TITLES.items(), strict=True):
            # A title with a given height spares matplotlib a costly search for one.
            axes.set_title(title, y=1.0)
            if name == "uvmask":
                coverage_panel(axes, images[name], grid)
                continue
            shown = grid if name.endswith("residual") else view
            image = images[name][centre_of(grid.shape, shown.shape)]
            sky_panel(
                axes, image, shown, scales[name], beam if scales[name].per == "beam" else None
            )
        figure.text(0.05, 0.965, drawable(metadata.target or Path(summary["vis"][0]).name), size=17)
        figure.text(0.05, 0.94, _caption(summary), size=10.5, color="0.3")
    return figure


def _colour_scales(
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


def _view(images: Mapping[str, Floats], grid: Grid, beam: Beam) -> Grid:
    """The middle of the field that holds all the emission; the whole of it if there is none."""
    rows, columns = np.nonzero(np.abs(images["image"]) > _VIEW_SIGMAS * images["image-std"])
    if not len(rows):
        return grid
    reach = max(np.abs(rows - grid.ny // 2).max(), np.abs(columns - grid.nx // 2).max())
    beam_pixels = beam.major_rad / grid.cell_rad
    side = int(max(2.4 * reach + 4 * beam_pixels, _LEAST_VIEW_BEAMS * beam_pixels))
    return grid.resized(min(side, grid.ny), min(side, grid.nx))


def _caption(summary: Mapping[str, Any]) -> str:
    parts = [
        f"beam {format_beam(**summary['beam'])}",
        f"flux {format_flux(summary['flux_jy'], summary['flux_std_jy'])}"
        if summary["detected"]
        else "nothing detected",
        f"map noise {format_flux(summary['map_noise_jy_per_beam'])}/beam",
        f"{summary['n_visibilities']:,} visibilities",
        "not corrected for the primary beam",
    ]
    if summary["frequency_hz"]:
        parts.insert(0, f"{summary['frequency_hz'] / 1e9:.5g} GHz")
    return "   ·   ".join(parts)
