"""The Doppler shift into a moving body's own frame, from its ephemerides."""

import erfa
import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import apparent_to_j2000
from brfp_radio.io.vis.dataset import Ephemeris
from brfp_radio.io.vis.observation import Window
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.measure.doppler import blueshift, factor_along


def has_velocity(window: Window) -> bool:
    """Whether its target follows ephemerides, all of which give a radial velocity."""
    tracks = window.ephemerides
    return bool(tracks) and all(each.recession_m_s is not None for each in tracks)


def covered(window: Window, time_s: Floats) -> Floats:
    """The first and last of these times, and those between that are in some ephemeris."""
    is_kept = _tables_at(window, time_s) >= 0
    is_kept[[0, -1]] = True
    return time_s[is_kept]


def factor_to_body(window: Window, time_s: Floats) -> Floats:
    """A frequency in the body's frame over the window's own, at each time."""
    tables, factors = _tables_at(window, time_s), np.empty(len(time_s))
    if (tables < 0).any():
        raise InputError(
            f"The target's ephemeris does not cover {format_time(time_s[tables < 0][0])}. Attach "
            "one that does, with CASA's fixplanets, or select other times."
        )
    for table in np.unique(tables):
        own = tables == table
        factors[own] = _factor(window.ephemerides[table], window, time_s[own])
    return factors


def _tables_at(window: Window, time_s: Floats) -> np.ndarray:
    """Which ephemeris covers each time, or -1. Joined executions each bring their own."""
    spans = np.array([each.time_s[[0, -1]] for each in window.ephemerides])
    covers = (spans[:, :1] <= time_s) & (time_s <= spans[:, 1:])
    return np.where(covers.any(axis=0), covers.argmax(axis=0), -1)


def _factor(track: Ephemeris, window: Window, time_s: Floats) -> Floats:
    assert track.recession_m_s is not None
    ra, dec, recession = (
        np.interp(time_s, track.time_s, each)
        for each in (track.ra_rad, track.dec_rad, track.recession_m_s)
    )
    if track.is_apparent:
        ra, dec = apparent_to_j2000(ra, dec, time_s / 86400)
    towards, site = erfa.s2c(ra, dec), window.site_itrf_m
    return factor_along(window.frame, track.seen_from, towards, time_s, site) * blueshift(recession)
