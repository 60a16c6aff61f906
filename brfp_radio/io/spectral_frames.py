"""The standard of rest that a FITS header states for its frequencies."""

import logging
from collections.abc import Mapping
from math import isfinite
from typing import Any

from brfp_radio.io.frames import FRAME_OF_SPECSYS, SPECSYS
from brfp_radio.measure.grid import SPEED_OF_LIGHT

logger = logging.getLogger(__name__)

_FRAME_OF = (
    {name: name for name in SPECSYS} | FRAME_OF_SPECSYS | {"HELIOCEN": "BARY", "LSR": "LSRK"}
)
# No source of radio lines is known beyond this redshift.
_HIGHEST_REDSHIFT = 20.0


def stated_frame(header: Mapping[str, Any]) -> tuple[str, float]:
    """The frame as CASA names it, or "", and the factor that takes the frequencies into it.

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
    # Some writers spell out what FITS cuts to eight letters.
    return _FRAME_OF.get(name) or _FRAME_OF.get(name[:8], "")


def _number(header: Mapping[str, Any], key: str) -> float | None:
    try:
        value = float(header.get(key, ""))
    except (TypeError, ValueError):
        return None
    return value if isfinite(value) else None
