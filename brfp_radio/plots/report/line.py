"""The pictures that only a cube's report has."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from brfp_radio.plots.line.panels import (
    TITLES,
    line_view,
    map_panel,
    spectrum_panel,
    velocity_label,
)
from brfp_radio.plots.panels import Subject
from brfp_radio.plots.report.figures import Picture
from brfp_radio.plots.style import OURS, THEIRS
from brfp_radio.quantities import FLUX_UNITS, flux_unit


def map_pictures(subject: Subject) -> Iterator[Picture]:
    view = line_view(subject)
    for name, title in TITLES.items():
        caption = "Of the detected line; grey where it is undetermined."
        caption = "Over all the channels." if name.startswith("moment0") else caption
        yield Picture(title, caption, partial(map_panel, subject=subject, name=name, view=view))


def channel_pictures(subject: Subject) -> Iterator[Picture]:
    caption = "The flux of the field ± 1σ, and that in each channel's mask."
    yield Picture("Spectrum", caption, partial(spectrum_panel, summary=subject.summary), False)
    caption = "A residual above the noise shows a channel that is not explained."
    yield Picture("Noise", caption, partial(_noise, subject=subject), is_image=False)


def _noise(axes: Axes, subject: Subject) -> None:
    channels = [each for each in subject.summary["channels"] if not each["blank"]]
    unit = flux_unit(subject.summary["map_noise_jy_per_beam"])
    velocity = [each["velocity_km_s"] for each in channels]
    noise = np.array([each["map_noise_jy_per_beam"] for each in channels])
    axes.plot(velocity, noise / FLUX_UNITS[unit], ":", color="0.3", label="Map noise")
    for method, label, colour in (("brfp", "BRFP", OURS), ("clean", "CLEAN", THEIRS)):
        left = np.array([each[method]["residual_rms_jy_per_beam"] for each in channels])
        axes.plot(velocity, left / FLUX_UNITS[unit], ".", color=colour, label=f"{label}'s residual")
    axes.set(xlabel=velocity_label(subject.summary), ylabel=f"{unit.replace('u', 'µ')}/beam")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
