"""A Keplerian disc in CO 2-1, observed in simulation: a cube whose truth is known."""

from dataclasses import dataclass
from math import cos, pi, radians, sin
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from brfp_radio.arrays import Floats
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.tables.layout import read_layout
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.observe import Simulation, observe

REST_HZ = 230.538e9
INCLINATION, POSITION_ANGLE = radians(45), radians(30)
# The rotation at one arcsecond, and the Gaussian width of the local line, in km/s.
ROTATION, LINE_SIGMA = 3.5, 0.25
# Each channel is the mean of so many velocities across it.
SUBCHANNELS = 5
# The beam, roughly, in pixels.
BEAM_SIGMA = 1.7


@dataclass(frozen=True, kw_only=True)
class Disc:
    """A disc that fades as exp(−(r / radius)²), and how it is observed.

    `peak_snr` is the brightest pixel of any channel, at the beam, over the map's noise.
    """

    side: int = 128
    radius_arcsec: float = 3.0
    n_channels: int = 12
    span_km_s: float = 12.0
    peak_snr: float = 40.0
    minutes: int = 20
    seed: int = 0

    # A quarter of the compact layout's beam.
    cell_arcsec = 0.2

    @property
    def velocity_km_s(self) -> Floats:
        return (np.arange(self.n_channels) - (self.n_channels - 1) / 2) * self.width_km_s

    @property
    def width_km_s(self) -> float:
        return self.span_km_s / self.n_channels

    def truth(self) -> Floats:
        """In Jy/pixel, with a peak of about 1 Jy/beam; shape (channels, side, side)."""
        offsets = (np.arange(self.side) - self.side // 2) * self.cell_arcsec
        east, north = -offsets[None, :], offsets[:, None]
        major = east * sin(POSITION_ANGLE) + north * cos(POSITION_ANGLE)
        minor = (east * cos(POSITION_ANGLE) - north * sin(POSITION_ANGLE)) / cos(INCLINATION)
        radius = np.hypot(np.hypot(major, minor), 0.25)
        brightness = radius**-0.5 * np.exp(-((radius / self.radius_arcsec) ** 2))
        along_sight = ROTATION * radius**-0.5 * sin(INCLINATION) * major / radius
        within = ((np.arange(SUBCHANNELS) + 0.5) / SUBCHANNELS - 0.5)[:, None, None]

        def plane(velocity: float) -> Floats:
            detuning = (velocity + within * self.width_km_s - along_sight) / LINE_SIGMA
            return brightness * np.exp(-0.5 * detuning**2).mean(axis=0)

        cube = np.array([plane(velocity) for velocity in self.velocity_km_s], np.float32)
        peak = max(gaussian_filter(each, BEAM_SIGMA).max() for each in cube)
        return cube / np.float32(peak * 2 * pi * BEAM_SIGMA**2)

    def observed(self) -> Simulation:
        sky = SkyModel(
            planes=self.truth(),
            cell_rad=self.cell_arcsec * ARCSEC,
            name="disc",
            frequency_hz=REST_HZ * (1 - 1e3 * self.velocity_km_s / SPEED_OF_LIGHT),
            rest_frequency_hz=REST_HZ,
        )
        layout = read_layout("compact")
        track = Track(duration=f"{self.minutes}min", integration="60s")
        n_samples = 2 * self.minutes * len(layout.pairs[0])
        noise = f"{n_samples**0.5 / self.peak_snr}Jy"
        return observe(sky, layout, track, Receiver(noise=noise, seed=self.seed))


def write_disc(path: Path, disc: Disc) -> None:
    disc.observed().write(path)
