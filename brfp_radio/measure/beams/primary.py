"""The primary beam: how a pair of dishes attenuates the sky away from where they point."""

from collections.abc import Iterable
from math import inf

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.measure.beams.apertures import (
    AIRY_WIDTH,
    Illumination,
    illumination,
    known_illumination,
)
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Pointing


def primary_beam(pointing: Pointing, frequency_hz: float, grid: Grid) -> Floats:
    """The power pattern on the grid, with a peak of one; one everywhere if there is no model."""
    radius = np.hypot(
        grid.north_rad[:, None] - pointing.north_rad, grid.east_rad - pointing.east_rad
    )
    return power_pattern(pointing, frequency_hz, radius)


def power_pattern(pointing: Pointing, frequency_hz: float, radius_rad: Floats) -> Floats:
    """The response at these distances from the pointing centre."""
    pair = _apertures(pointing, frequency_hz)
    if pair is None:
        return np.ones_like(radius_rad)
    first = pair[0].voltage(radius_rad, frequency_hz)
    return first * (first if pair[1] == pair[0] else pair[1].voltage(radius_rad, frequency_hz))


def radius_at(pointing: Pointing, frequency_hz: float, level: float) -> float:
    """Where the response has fallen to `level`, in radians; infinite if there is no model."""
    width_rad = field_of_view([pointing], frequency_hz)
    if width_rad is None:
        return inf
    radii = np.linspace(0, 1.25 * width_rad, 256)
    return float(np.interp(-level, -power_pattern(pointing, frequency_hz, radii), radii))


def field_of_view(pointings: Iterable[Pointing], frequency_hz: float) -> float | None:
    """The widest beam's full width at half power, in radians; None if no beam is known."""
    pairs = (_apertures(each, frequency_hz) for each in pointings)
    diameters = [(pair[0].diameter_m + pair[1].diameter_m) / 2 for pair in pairs if pair]
    return AIRY_WIDTH * SPEED_OF_LIGHT / frequency_hz / min(diameters) if diameters else None


def is_guessed(pointing: Pointing, frequency_hz: float) -> bool:
    """Whether the beam comes from the dishes' size alone, which the user should be told."""
    return _apertures(pointing, frequency_hz) is not None and not all(
        known_illumination(pointing.telescope, each, frequency_hz) for each in pointing.dishes_m
    )


def _apertures(pointing: Pointing, hertz: float) -> tuple[Illumination, Illumination] | None:
    first, second = (
        illumination(pointing.telescope, each, hertz, pointing.beam_model)
        for each in pointing.dishes_m
    )
    return (first, second) if first and second else None
