"""The primary beam: how a pair of dishes attenuates the sky away from where they point."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, pi

import numpy as np
from scipy.special import j1

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Pointing

# The first zero of an Airy pattern, and its full width at half power in units of λ/D.
FIRST_NULL = 3.8317
AIRY_WIDTH = 1.029
# Tapered illumination widens a real dish's beam to about 1.13 λ/D.
TYPICAL_ILLUMINATION = AIRY_WIDTH / 1.13


@dataclass(frozen=True)
class AiryDisc:
    """The evenly lit, centrally blocked disc that has a dish's beam."""

    diameter_m: float
    blockage_m: float = 0.0

    def voltage(self, radius_rad: Floats, frequency_hz: float) -> Floats:
        """The main lobe of the voltage pattern, and zero beyond it."""
        x = pi * self.diameter_m * frequency_hz / SPEED_OF_LIGHT * radius_rad
        pattern = _airy(x)
        if self.blockage_m:
            # CASA divides x by the ratio where textbooks multiply. We follow it, so that
            # corrected fluxes agree with tclean's; ALMA's 12 m beam is then 1% wider.
            ratio = self.blockage_m / self.diameter_m
            pattern = (pattern - ratio**2 * _airy(x / ratio)) / (1 - ratio**2)
        return np.where(x < FIRST_NULL, np.maximum(pattern, 0.0), 0.0)


_ALMA_12M, _ALMA_7M, _VLA = AiryDisc(10.7, 0.75), AiryDisc(6.25, 0.75), AiryDisc(25.0, 2.36)
_APERTURES = {"VLA": _VLA, "EVLA": _VLA, "JVLA": _VLA, "SMA": AiryDisc(5.1)}
_ALMA_NAMES = ("ALMA", "ACA", "OSF")
# Their images span a tiny part of the beam, and their dishes differ.
_VLBI_NAMES = ("VLBA", "VLBI", "EVN", "EHT", "GMVA", "HSA", "LBA", "KVN", "EAVN", "VERA")


def primary_beam(pointing: Pointing, frequency_hz: float, grid: Grid) -> Floats:
    """The power pattern on the grid, with a peak of one; one everywhere if there is no model."""
    radius = np.hypot(
        grid.north_rad[:, None] - pointing.north_rad, grid.east_rad - pointing.east_rad
    )
    return power_pattern(pointing, frequency_hz, radius)


def power_pattern(pointing: Pointing, frequency_hz: float, radius_rad: Floats) -> Floats:
    """The response at these distances from the pointing centre."""
    pair = _apertures(pointing)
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
    diameters = [
        (pair[0].diameter_m + pair[1].diameter_m) / 2 for pair in map(_apertures, pointings) if pair
    ]
    return AIRY_WIDTH * SPEED_OF_LIGHT / frequency_hz / min(diameters) if diameters else None


def is_guessed(pointing: Pointing) -> bool:
    """Whether the beam comes from the dishes' size alone, which the user should be told."""
    name = _name(pointing)
    return _apertures(pointing) is not None and name not in (*_ALMA_NAMES, *_APERTURES)


def _name(pointing: Pointing) -> str:
    return pointing.telescope.strip().upper()


def _apertures(pointing: Pointing) -> tuple[AiryDisc, AiryDisc] | None:
    name = _name(pointing)
    if name in _APERTURES:
        return _APERTURES[name], _APERTURES[name]
    if name in _ALMA_NAMES:
        usual = 7.0 if name == "ACA" else 12.0
        first, second = (_ALMA_7M if (d or usual) < 10 else _ALMA_12M for d in pointing.dishes_m)
        return first, second
    if name in _VLBI_NAMES or not min(pointing.dishes_m) > 0:
        return None
    first, second = (AiryDisc(TYPICAL_ILLUMINATION * d) for d in pointing.dishes_m)
    return first, second


def _airy(x: Floats) -> Floats:
    x = np.maximum(x, 1e-12)
    return 2 * j1(x) / x
