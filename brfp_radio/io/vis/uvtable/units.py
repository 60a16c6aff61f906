"""The columns of a uv table in Jy, Hz and radians, from the units that its file gives."""

import logging
import re
from collections.abc import Mapping, Sequence
from math import pi
from typing import Any

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.quantities import FLUX_UNITS, FREQUENCY_UNITS, parse_quantity

logger = logging.getLogger(__name__)

_BRIGHTNESS = ("values", "real", "imag", "amplitude")
_PHASE_UNITS = {
    **dict.fromkeys(("deg", "d", "°", "degree", "degrees"), pi / 180),
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
}
_FLUX = r"(?:[muµμ]|milli-?|micro-?)?(?:janskys?|jy)"
_PER_VARIANCE = re.compile(
    rf"1 ?/ ?({_FLUX})(?:\^|\*\*)?[2²]|({_FLUX})(?:\^|\*\*)?\{{?(?:-2|⁻²)\}}?", re.I
)
# A unit in running text, and the digit before it if it only belongs to a number.
_MENTION = re.compile(rf"(\d\.? ?)?(?<![a-z])({_FLUX})(?![a-z]| ?/ ?beam)", re.I)
# Phases that wrap come within this share of their bound.
_NEAR_BOUND = 0.05


def is_flux_unit(unit: str) -> bool:
    return re.fullmatch(_FLUX, unit, re.I) is not None


def in_base_units(
    arrays: Mapping[str, Any], units: Mapping[str, str], notes: Sequence[str], name: str
) -> dict[str, Any]:
    """`notes` are the lines above the table. A flux with no unit has that of the others."""
    stated = [units[role] for role in _BRIGHTNESS if units.get(role)]
    usual = stated[0] if stated else _mentioned(notes, units.get("sigma", ""), name)
    factors = {
        role: _in_jy(units.get(role) or usual, role)
        for role in (*_BRIGHTNESS, "sigma")
        if role in arrays
    }
    if unit := units.get("frequency"):
        factors["frequency"] = parse_quantity(f"1{unit}", FREQUENCY_UNITS, "column frequency")
    if inverse := _PER_VARIANCE.fullmatch(units.get("weight", "")):
        factors["weight"] = _in_jy(inverse[1] or inverse[2], "weight") ** -2
    if "phase" in arrays:
        factors["phase"] = _in_radians(units.get("phase", ""), arrays["phase"], name)
    with np.errstate(all="ignore"):
        scaled = {role: arrays[role] * factor for role, factor in factors.items() if factor != 1}
    return {**arrays, **scaled}


def _in_jy(unit: str, role: str) -> float:
    short = re.sub(
        "(?i)janskys?", "Jy", re.sub("(?i)micro-?", "u", re.sub("(?i)milli-?", "m", unit))
    )
    return parse_quantity(f"1{short}", FLUX_UNITS, f"column {role}")


def _mentioned(notes: Sequence[str], of_errors: str, name: str) -> str:
    """The unit of visibilities whose headings give none."""
    found = {each[2]: note for note in notes for each in _MENTION.finditer(note) if not each[1]}
    known = {unit: note for unit, note in found.items() if unit[:2] not in ("MJ", "Mj")}
    sizes = {_in_jy(unit, "visibility") for unit in (*known, of_errors) if unit}
    if sizes <= {1.0}:
        return "Jy"
    unit = next(iter(known), of_errors) if len(sizes) == 1 else "Jy"
    logger.warning(
        "%s gives the visibilities' columns no unit, and mentions %s: taking %s. To settle it, "
        "head them as in Re[Jy] Im[Jy]",
        *(name, " and ".join(known or [of_errors]), unit),
    )
    return unit


def _in_radians(unit: str, phases: Any, name: str) -> float:
    if unit.lower() in _PHASE_UNITS:
        return _PHASE_UNITS[unit.lower()]
    if unit:
        raise InputError(f"has phases in {unit!r}; give them in deg or rad")
    largest = float(np.abs(phases[np.isfinite(phases)]).max(initial=0))
    bounds = (pi,) if (phases < 0).any() else (pi, 2 * pi)
    if any(1 - _NEAR_BOUND < largest / bound < 1.001 for bound in bounds):
        logger.warning(
            "%s gives the phases no unit: taking radians, as they end at %.3g", name, largest
        )
        return 1.0
    if largest == 0:
        return 1.0
    # Unwrapped radians may pass 2π, but hardly a quarter of the way round in degrees.
    if 90 < largest <= 360.001:
        logger.info("%s gives the phases no unit: taking degrees", name)
        return pi / 180
    raise InputError(
        f"gives the phases no unit, and they reach {largest:.3g}, which could be either; "
        "head them phase[deg] or phase[rad]"
    )
