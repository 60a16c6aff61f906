"""Each dish's voltage pattern, from its telescope, its size and the band."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import pi, radians
from typing import Protocol

import numpy as np
from scipy.special import j1

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import SPEED_OF_LIGHT

# The first zero of an Airy pattern, and its full width at half power in units of λ/D.
FIRST_NULL = 3.8317
AIRY_WIDTH = 1.029
# The levels of power at which a beam is measured, and where an Airy pattern has them.
LEVELS, AIRY_AT_LEVELS = (0.5, 0.3, 0.2), (1.61634, 2.08179, 2.36181)
# Tapered illumination widens a real dish's beam to about 1.13 λ/D.
TYPICAL_ILLUMINATION = AIRY_WIDTH / 1.13
# A file may round a dish's size by this share. Beyond it, the dish is not the telescope's own.
SAME_DISH = 0.05
# The EVLA's beam was measured in these ranges.
EVLA_BANDS_HZ = ((0.2e9, 0.5e9), (0.9e9, 50.5e9))
# Their dishes differ, and their images span a tiny part of the beam.
VLBI_NAMES = ("VLBA", "VLBI", "EVN", "EHT", "GMVA", "HSA", "LBA", "KVN", "EAVN", "VERA")


class Illumination(Protocol):
    """A dish's beam at one frequency. An evenly lit disc of `diameter_m` has one as wide."""

    @property
    def diameter_m(self) -> float: ...

    def voltage(self, radius_rad: Floats, frequency_hz: float) -> Floats:
        """The main lobe of the voltage pattern, and zero beyond it."""
        ...


@dataclass(frozen=True)
class AiryDisc:
    """The evenly lit, centrally blocked disc that has a dish's beam."""

    diameter_m: float
    blockage_m: float = 0.0

    def voltage(self, radius_rad: Floats, frequency_hz: float) -> Floats:
        x = pi * self.diameter_m * frequency_hz / SPEED_OF_LIGHT * radius_rad
        voltage, in_lobe = np.zeros(np.shape(x)), x < FIRST_NULL
        pattern = _airy(x := np.asarray(x)[in_lobe])
        if self.blockage_m:
            # CASA divides x by the ratio where textbooks multiply. We follow it, so that
            # corrected fluxes agree with tclean's; ALMA's 12 m beam is then 1% wider.
            ratio = self.blockage_m / self.diameter_m
            pattern = (pattern - ratio**2 * _airy(x / ratio)) / (1 - ratio**2)
        voltage[in_lobe] = np.maximum(pattern, 0.0)
        return voltage


@dataclass(frozen=True)
class MeasuredLobe:
    """An Airy lobe, stretched to pass the `LEVELS` at these radii times the frequency."""

    radii_rad_hz: tuple[float, ...]

    @property
    def diameter_m(self) -> float:
        return AIRY_AT_LEVELS[0] * SPEED_OF_LIGHT / (pi * self.radii_rad_hz[0])

    def voltage(self, radius_rad: Floats, frequency_hz: float) -> Floats:
        radii, places = self.radii_rad_hz, AIRY_AT_LEVELS
        slope = (radii[-1] - radii[-2]) / (places[-1] - places[-2])
        null = radii[-1] + slope * (FIRST_NULL - places[-1])
        x = np.interp(radius_rad * frequency_hz, [0, *radii, null], [0, *places, FIRST_NULL])
        return np.where(x < FIRST_NULL, np.maximum(_airy(x), 0.0), 0.0)


_ALMA = {12.0: AiryDisc(10.7, 0.75), 7.0: AiryDisc(6.25, 0.75)}
# By the size of the dish. The first serves a file that gives no size.
_DISCS = {
    "ALMA": _ALMA,
    "OSF": _ALMA,
    "ACA": dict(reversed(_ALMA.items())),
    "VLA": {25.0: AiryDisc(25.0, 2.36)},
    "SMA": {6.0: AiryDisc(5.1)},
}
_EVLA_NAMES = ("EVLA", "JVLA")


def known_illumination(telescope: str, dish_m: float, frequency_hz: float) -> Illumination | None:
    """The telescope's own model, if it has one for this dish and band. A size of 0 is unknown."""
    name = telescope.strip().upper()
    discs = _DISCS.get("VLA" if name in _EVLA_NAMES else name, {})
    size = next((each for each in discs if abs((dish_m or each) / each - 1) < SAME_DISH), None)
    if size is None:
        return None
    return _evla(frequency_hz) if name in _EVLA_NAMES else discs[size]


def illumination(
    telescope: str, dish_m: float, frequency_hz: float, model: str = "standard"
) -> Illumination | None:
    """The known model, or else a guess from the dish's size; None without that, and for VLBI."""
    if known := known_illumination(telescope, dish_m, frequency_hz):
        # CASA's blockage is a narrow dip at the beam's centre, which its mosaic gridder smooths
        # away. What is left, with a peak of one, is the beam of a disc with no blockage.
        is_smoothed = model == "mosaic" and is_alma(telescope)
        return AiryDisc(known.diameter_m) if is_smoothed else known
    return (
        AiryDisc(TYPICAL_ILLUMINATION * dish_m) if dish_m > 0 and not is_vlbi(telescope) else None
    )


def is_alma(telescope: str) -> bool:
    return _DISCS.get(telescope.strip().upper()) == _ALMA


def is_vlbi(telescope: str) -> bool:
    return telescope.strip().upper() in VLBI_NAMES


def _evla(frequency_hz: float) -> MeasuredLobe | None:
    if not any(low <= frequency_hz <= high for low, high in EVLA_BANDS_HZ):
        return None
    table = _evla_table()
    # Just below a band, its first row serves.
    band = table[(table[:, 0] > 500) == (frequency_hz > 500e6)]
    row = max(int(np.searchsorted(band[:, 0], frequency_hz / 1e6, "right")) - 1, 0)
    return MeasuredLobe(tuple((band[row, 1:] * radians(1 / 60) * 1e9).tolist()))


@cache
def _evla_table() -> Floats:
    return np.loadtxt(files(__package__).joinpath("evla.txt").read_text().splitlines())


def _airy(x: Floats) -> Floats:
    x = np.maximum(x, 1e-12)
    return 2 * j1(x) / x
