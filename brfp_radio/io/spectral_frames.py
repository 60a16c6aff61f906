"""The standard of rest that an input states for its frequencies, and the way to a cube's."""

import logging
from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.frames import FRAME_OF_SPECSYS, convert
from brfp_radio.measure.doppler import FRAMES, doppler_factor
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction
from brfp_radio.quantities import split_spectral

logger = logging.getLogger(__name__)

# The shift between any two of these is the same at all times.
STEADY_FRAMES = FRAMES - {"TOPO", "GEO"}
# No source of radio lines is known beyond this redshift.
_HIGHEST_REDSHIFT = 20.0
_NO_FRAME = ("UNDEFINED", "UNKNOWN", "NONE")


def frame_factor(old: str, new: str, centre: Direction | None) -> float:
    """Return the factor that takes an input's frequencies from the frame `old` to a cube's, `new`.

    An input that names no frame is taken to be in the cube's. The error speaks of it as "it".
    """
    if old in ("", new):
        return 1.0
    if not new:
        logger.warning("The data name no standard of rest, so they are taken to be in %s", old)
        return 1.0
    if centre is None or not {old, new} <= STEADY_FRAMES:
        remedy = f"give it in {new}"
        if old in STEADY_FRAMES and centre:
            remedy += f", or make the cube with --specmode cube --outframe {old}"
        raise InputError(
            f"it is in the frame {old} and the cube in {new}, and the shift between them is not "
            f"known; {remedy}"
        )
    factor = float(doppler_factor(old, new, convert(centre, "J2000"), np.zeros(1), None)[0])
    shift_km_s = (1 - factor) * SPEED_OF_LIGHT / 1e3
    logger.info("Converting an input from %s to %s, which adds %.3f km/s", old, new, shift_km_s)
    return factor


def stated_frame(header: Mapping[str, Any]) -> tuple[str, float]:
    """The frame as CASA names it, or "", and the factor that takes the frequencies into it.

    A name that is not known is returned as it stands, so that nothing converts from it.
    Frequencies in the source's own frame go to the one in which its velocity is given.
    """
    frame = _frame_of(header, "SPECSYS")
    if frame != "REST":
        return frame, 1.0
    if (shift := _number(header, "ZSOURCE")) is not None:
        # FITS asks for a redshift. GILDAS writes a radio velocity, in m/s.
        is_redshift = -1 < shift <= _HIGHEST_REDSHIFT
        factor = 1 / (1 + shift) if is_redshift else 1 - shift / SPEED_OF_LIGHT
        frame = _frame_of(header, "SSYSSRC") if header.get("SSYSSRC") else "LSRK"
    elif (speed := _number(header, "VELO-LSR")) is not None:
        frame, factor = "LSRK", 1 - speed / SPEED_OF_LIGHT
    if frame in ("", "REST") or not factor > 0:
        return "REST", 1.0
    logger.info(
        "The frequencies are in the frame of the source, which moves at %.6g km/s (radio) in %s",
        *((1 - factor) * SPEED_OF_LIGHT / 1e3, frame),
    )
    return frame, factor


def _frame_of(header: Mapping[str, Any], key: str) -> str:
    name = str(header.get(key, "")).strip().upper()
    rest, frames, _ = split_spectral(name)
    if len(frames) == 1 and not rest:
        return frames.pop()
    # Some writers spell out what FITS cuts to eight letters.
    return FRAME_OF_SPECSYS.get(name[:8], "" if name in _NO_FRAME else name)


def _number(header: Mapping[str, Any], key: str) -> float | None:
    try:
        value = float(header.get(key, ""))
    except (TypeError, ValueError):
        return None
    return value if isfinite(value) else None
