"""Places on the sky for fields that follow a moving body."""

import logging
from dataclasses import replace
from math import cos, tau

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.frames import apparent_to_j2000
from brfp_radio.io.vis.dataset import Ephemeris, Field
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.measure.grid import Direction, Frame

logger = logging.getLogger(__name__)


class Bodies:
    """The bodies met so far. Fields follow the same one if they share a name or an ephemeris.

    The data are phased to the body, so all its fields and epochs share its first position.
    """

    def __init__(self) -> None:
        self._positions: list[Direction] = []
        self._numbers: dict[str | Ephemeris, int] = {}

    def place(self, field: Field, time_s: float) -> tuple[int, Direction]:
        """The number of the field's body, from 1, and the field's centre."""
        track, offset = field.ephemeris, field.centre
        if track is None or offset is None:
            raise ValueError(f"{field.name} follows no ephemeris")
        number = self._numbers.get(track) or self._numbers.get(field.name)
        if number is None:
            self._positions.append(_position(field.name, track, time_s, offset.frame))
            number = len(self._positions)
        self._numbers[track] = self._numbers[field.name] = number
        body = self._positions[number - 1]
        # The offset is a true angle on the sky.
        ra = (body.ra_rad + offset.ra_rad / cos(body.dec_rad)) % tau
        return number, replace(body, ra_rad=ra, dec_rad=body.dec_rad + offset.dec_rad)


def _position(name: str, track: Ephemeris, time_s: float, frame: Frame) -> Direction:
    when = format_time(time_s)
    if not track.time_s[0] <= time_s <= track.time_s[-1]:
        raise InputError(
            f"The ephemeris of {name} does not cover {when}. "
            "Attach one that does, with CASA's fixplanets."
        )
    logger.warning(
        "%s moves, and the image follows it. Its coordinates hold at %s UTC.", name, when
    )
    ra, dec = (np.interp(time_s, track.time_s, angle) for angle in (track.ra_rad, track.dec_rad))
    if track.is_apparent:
        ra, dec = apparent_to_j2000(ra, dec, time_s / 86400)
    return Direction(ra_rad=float(ra), dec_rad=float(dec), frame=frame)
