"""The simulated observations that the scenarios image."""

from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.tables.layout import read_layout
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.observe import observe

CELL_ARCSEC = 0.02


def ringed_disc(side: int) -> Floats:
    """One jansky in a tilted disc with two gaps, which spans about half of the image."""
    y, x = np.indices((side, side)) / (side / 4) - 2
    radius = np.hypot(0.8 * x + 0.6 * y, (0.8 * y - 0.6 * x) / 0.7)
    sky = np.exp(-(radius**6)) / (radius + 0.15)
    for gap in (0.35, 0.7):
        sky *= 1 - 0.9 * np.exp(-0.5 * ((radius - gap) / 0.06) ** 2)
    return sky / sky.sum()


def write_disc(path: Path, side: int, n_times: int, n_channels: int, map_noise_jy: float) -> None:
    """An hour with the 43 antennas of the extended layout, in a band of 1.875 GHz at 230 GHz."""
    layout = read_layout("extended")
    track = Track(
        duration="1h",
        integration=f"{3600 / n_times}s",
        nchan=n_channels,
        width=f"{1875 / n_channels}MHz",
    )
    noise_jy = map_noise_jy * (2 * len(layout.pairs[0]) * n_times * n_channels) ** 0.5
    sky = SkyModel(planes=ringed_disc(side)[None], cell_rad=CELL_ARCSEC * ARCSEC)
    observe(sky, layout, track, Receiver(noise=f"{noise_jy}Jy")).write(path)
