"""Doppler factors between the standards of rest that CASA names."""

import warnings

import erfa
import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction
from brfp_radio.measure.phase import axes_at

Itrf = tuple[float, float, float]

_DAY_S = 86_400.0
_SUN_IN_LSRD = np.sqrt(274e6) * np.array([-0.0385568, -0.881138, 0.471285])
# The Sun's velocity in each frame, in m/s along the J2000 axes, as CASA defines them.
_SOLAR_MOTION = {
    "BARY": np.zeros(3),
    "LSRK": 20e3 * np.array([0.0145021, -0.865863, 0.500071]),
    "LSRD": _SUN_IN_LSRD,
    "GALACTO": _SUN_IN_LSRD + 220e3 * np.array([0.494109, -0.44483, 0.746982]),
    "LGROUP": 308e3 * np.array([0.593554, -0.177955, 0.784873]),
    "CMB": 369.5e3 * np.array([-0.971770, 0.202394, -0.121244]),
}
FRAMES = frozenset({"TOPO", "GEO", *_SOLAR_MOTION})


def doppler_factor(
    source: str, target: str, direction: Direction, time_s: Floats, site_m: Itrf | None
) -> Floats:
    """A frequency in the frame `target` over the same in `source`, at each time.

    `direction` is in ICRS or J2000, and `time_s` is MJD in seconds. With no site, the observer
    is at the centre of the Earth.
    """
    return factor_along(source, target, axes_at(direction)[2], time_s, site_m)


def factor_along(
    source: str, target: str, towards: Floats, time_s: Floats, site_m: Itrf | None
) -> Floats:
    """The same, for a unit vector, or for one at each time."""
    old, new = ((_velocity(each, time_s, site_m) * towards).sum(-1) for each in (source, target))
    return blueshift(new) / blueshift(old)


def blueshift(approach_m_s: Floats) -> Floats:
    """The factor on a frequency for an observer who approaches so fast."""
    beta = approach_m_s / SPEED_OF_LIGHT
    return np.sqrt((1 + beta) / (1 - beta))


def _velocity(frame: str, time_s: Floats, site_m: Itrf | None) -> Floats:
    """Of the frame's observer about the barycentre, in m/s; shape (times, 3).

    UTC stands in for TDB and UT1, which costs under 0.5 m/s and needs no tables.
    """
    if frame in _SOLAR_MOTION:
        return np.broadcast_to(-_SOLAR_MOTION[frame], (len(time_s), 3))
    date = erfa.DJM0, time_s / _DAY_S
    # Simulations may be dated outside the years 1900 to 2100, of which ERFA warns.
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        velocity = erfa.epv00(*date)[1]["v"] * (erfa.DAU / _DAY_S)
    if frame == "TOPO" and site_m is not None:
        spin = np.cross([0.0, 0.0, 7.292115e-5], site_m)
        velocity += spin @ erfa.c2t00b(*date, *date, 0.0, 0.0)
    return velocity


def radio_velocity(frequency_hz: Floats, rest_hz: float) -> Floats:
    """c (1 − f / f₀), in m/s."""
    return SPEED_OF_LIGHT * (1 - frequency_hz / rest_hz)


def velocity(frequency_hz: Floats, rest_hz: float, veltype: str) -> Floats:
    """In m/s: the radio velocity, or the optical one, c (f₀ / f − 1)."""
    radio = radio_velocity(frequency_hz, rest_hz)
    return radio * rest_hz / frequency_hz if veltype == "optical" else radio


def frequency_of(velocity_m_s: Floats, rest_hz: float, veltype: str) -> Floats:
    """The inverse of `velocity`. It also takes the relativistic velocities that inputs may give."""
    if veltype == "relativistic":
        return rest_hz * blueshift(-velocity_m_s)
    beta = velocity_m_s / SPEED_OF_LIGHT
    return rest_hz / (1 + beta) if veltype == "optical" else rest_hz * (1 - beta)
