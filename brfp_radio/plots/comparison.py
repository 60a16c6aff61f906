"""A comparison's picture."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from brfp_radio.plots.crop import VIEW_SIGMAS, Crop
from brfp_radio.plots.panels import ColourScale, Subject, sky_panel
from brfp_radio.plots.style import STYLE, drawable
from brfp_radio.quantities import format_beam, format_flux


def comparison_figure(subject: Subject) -> Figure:
    """The two images above; their difference below, over the whole field."""
    images, summary = subject.images, subject.summary
    noise = max(summary["other_noise_jy_per_beam"], summary["map_noise_jy_per_beam"])
    bright = np.fmax(images["image"], images["other"]) > VIEW_SIGMAS * noise
    view, whole = Crop.around(bright, subject.grid, subject.beam), Crop.whole(subject.grid)
    both = ColourScale.brightness(images["image"], images["other"], noise=noise)
    signed = ColourScale.signed(images["difference"])
    sigmas = ColourScale.significance(images["significance"])
    panels = {
        "image": ("Posterior mean", view, both),
        "other": (drawable(Path(summary["other"]).name)[-44:], view, both),
        "difference": ("Posterior less the other", whole, signed),
        "significance": ("Its significance", whole, sigmas),
    }
    layout = {"left": 0.07, "right": 0.9, "bottom": 0.06, "top": 0.875, "wspace": 0.4}
    with rc_context(STYLE):
        figure = Figure(figsize=(10, 9), dpi=110)
        grid = figure.subplots(2, 2, gridspec_kw={**layout, "hspace": 0.25})
        for axes, (name, (title, shown, scale)) in zip(grid.flat, panels.items(), strict=True):
            axes.set_title(title, y=1.0)
            sky_panel(axes, images[name], shown, scale, subject.beam)
        flux = summary["emission"] or summary["field"]
        caption = (
            f"beam {format_beam(**summary['beam'])}   ·   apparent flux "
            f"{format_flux(flux['flux_jy'], flux['flux_std_jy'])}, "
            f"against {format_flux(flux['other_flux_jy'])}"
        )
        figure.text(0.07, 0.955, drawable(subject.name), size=17)
        figure.text(0.07, 0.925, caption, size=10.5, color="0.3")
    return figure
