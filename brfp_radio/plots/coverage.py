"""The picture of an observation's coverage: the uv plane, the PSF and the baselines' lengths."""

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from brfp_radio.arrays import Bools, Floats
from brfp_radio.io.images.fits import ImageMetadata
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.coverage import LARGEST_SCALE_FACTOR, largest_scale_rad
from brfp_radio.plots.crop import Crop
from brfp_radio.plots.panels import ColourScale, coverage_panel, sky_panel
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.quantities import format_angle

# The PSF is shown this many beams wide, in colours that saturate at this share of its peak.
VIEW_BEAMS = 24
SIDELOBE_REACH = 0.2


def coverage_figure(
    mask: Bools, psf: Floats, uvw_sample: Floats, metadata: ImageMetadata, beam: Beam
) -> Figure:
    """Three panels. `uvw_sample` is in wavelengths."""
    layout = {"left": 0.055, "right": 0.93, "bottom": 0.12, "top": 0.8, "wspace": 0.3}
    with rc_context(STYLE):
        figure = Figure(figsize=(13.5, 4.9), dpi=110)
        plane, lengths, response = figure.subplots(1, 3, gridspec_kw=layout)
        plane.set_title(f"uv coverage: {mask.mean():.1%} of the grid")
        coverage_panel(plane, mask.astype(float), metadata.grid)
        _length_panel(lengths, uvw_sample)
        _psf_panel(response, psf, metadata.grid, beam)
        figure.text(layout["left"], 0.91, drawable(metadata.target or "Unnamed target"), size=17)
    return figure


def _length_panel(axes: Axes, uvw: Floats) -> None:
    lengths = np.hypot(uvw[:, 0], uvw[:, 1])
    scale_rad = largest_scale_rad(uvw)
    percent_each = np.full(len(uvw), 100 / len(uvw))
    axes.hist(lengths, bins=50, range=(0, lengths.max()), weights=percent_each, color="0.55")
    label = f"largest recoverable scale, {format_angle(scale_rad)}"
    axes.axvline(LARGEST_SCALE_FACTOR / scale_rad, color="C3", label=label)
    axes.set(title="Baselines", xlabel="uv distance", ylabel="Share of the samples (%)", xlim=0)
    axes.margins(y=0.15)
    axes.xaxis.set_major_formatter(EngFormatter("λ"))
    axes.locator_params(nbins=5)
    axes.legend(loc="upper right", framealpha=1)


def _psf_panel(axes: Axes, psf: Floats, grid: Grid, beam: Beam) -> None:
    side = round(VIEW_BEAMS * beam.major_rad / grid.cell_rad)
    view = Crop.square(grid, side)
    scale = ColourScale(low=-SIDELOBE_REACH, high=SIDELOBE_REACH, colours="RdBu_r")
    axes.set_title("PSF: the dirty image of a 1 Jy point")
    sky_panel(axes, psf, view, scale, beam)
