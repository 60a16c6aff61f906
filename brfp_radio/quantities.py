"""Numbers with units, written as tclean writes them: "0.04arcsec", "230.538GHz", "-5km/s".

An astropy Quantity is accepted too, since it prints in the same form.
"""

import re
from collections.abc import Mapping
from math import isfinite, pi

from brfp_radio.errors import InputError

_ARCSEC = pi / 648_000

ANGLE_UNITS = {
    "arcsec": _ARCSEC,
    "mas": 1e-3 * _ARCSEC,
    "uas": 1e-6 * _ARCSEC,
    "marcsec": 1e-3 * _ARCSEC,
    "uarcsec": 1e-6 * _ARCSEC,
    "arcmin": 60 * _ARCSEC,
    "deg": 3600 * _ARCSEC,
    "rad": 1.0,
}
FREQUENCY_UNITS = {"GHz": 1e9, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "THz": 1e12}
FLUX_UNITS = {"Jy": 1.0, "mJy": 1e-3, "uJy": 1e-6}
VELOCITY_UNITS = {"km/s": 1e3, "m/s": 1.0}
WAVELENGTH_COUNT_UNITS = {"klambda": 1e3, "lambda": 1.0, "Mlambda": 1e6, "Glambda": 1e9}

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)(\D.*)?", re.ASCII)
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "−": "-", '"': "arcsec", "″": "arcsec", " ": None})

# What people call the standards of rest, under CASA's names, and the conventions of velocity.
_FRAME_WORDS = {
    "LSRD": "lsr[-_ ]?d|dynamical[-_ ]lsr",
    "LSRK": "lsr[-_ ]?k|(?:kinematic(?:al)?[-_ ])?lsr|local standard of rest",
    "BARY": "bary(?:cent(?:ric|er|re)?)?|hel(?:io(?:cen(?:tric)?)?)?",
    "TOPO": "topo(?:cent(?:ric)?)?",
    "GEO": "geo(?:centr(?:ic)?)?",
    "GALACTO": "galacto(?:c(?:entric)?)?|gsr",
    "LGROUP": "lgroup|localgrp|local[-_ ]group",
    "CMB": "cmb(?:dipol)?",
    "REST": "(?:rest|source)(?:[-_ ]frame)?",
}
_VELTYPE_WORDS = {
    "radio": "rad(?:io)?",
    "optical": "opt(?:ical)?",
    "relativistic": "rel(?:ativistic)?",
}
_SPECTRAL_WORD = "|".join((_FRAME_WORDS | _VELTYPE_WORDS).values())
# They may be joined to the name of the quantity, as in "vlsr" and "OpticalVelocity".
_QUANTITY_NAME = "velocity|velo?|v|cz|frequency|freq|nu"
_QUALIFIED = re.compile(
    rf"(?<![a-z])({_QUANTITY_NAME})?((?:{_SPECTRAL_WORD}){{1,2}})(velocity|frequency)?(?![a-z])",
    re.IGNORECASE,
)


def split_spectral(text: str) -> tuple[str, set[str], set[str]]:
    """Return the text without its standards of rest and velocity conventions, and each of those.

    So "v_helio (optical)" gives "v_ ()", {"BARY"} and {"optical"}.
    """
    joined = (found[2].lower() for found in _QUALIFIED.finditer(text))
    words = [word for each in joined for word in re.findall(_SPECTRAL_WORD, each)]
    frames, veltypes = (
        {name for name, pattern in known.items() for word in words if re.fullmatch(pattern, word)}
        for known in (_FRAME_WORDS, _VELTYPE_WORDS)
    )
    return _QUALIFIED.sub(r"\1\3", text), frames, veltypes


def unit_of(text: object) -> str:
    """The unit as written, or "" if there is none or `text` is not a quantity."""
    match = _QUANTITY.fullmatch(str(text).strip().translate(_SPELLINGS))
    return (match[2] or "") if match else ""


def parse_quantity(text: object, units: Mapping[str, float], name: str) -> float:
    """The value of `text` in the base unit of `units`; `name` is the option, for messages."""
    written = str(text).strip()
    match = _QUANTITY.fullmatch(written.translate(_SPELLINGS))
    if match is None or re.search(r"\d\s+[\d.]", written):
        raise InputError(f"{name} {written!r} is not a number with a unit ({', '.join(units)})")
    if not match[2]:
        raise InputError(f"{name} {written} needs a unit, as in {match[1]}{next(iter(units))}")
    value = float(match[1]) * _factor(match[2], units, name)
    if not isfinite(value):
        raise InputError(f"{name} {written!r} is too large")
    return value


def _factor(unit: str, units: Mapping[str, float], name: str) -> float:
    for known, factor in units.items():
        # Case is forgiven, except where it tells milli from mega.
        if unit.lower() == known.lower() and (known[0] not in "mM" or unit[0] == known[0]):
            return factor
    raise InputError(f"{name} has the unit {unit!r}; use one of {', '.join(units)}")


def parse_angle(text: object, name: str) -> float:
    """An angle, in radians."""
    return parse_quantity(text, ANGLE_UNITS, name)


def parse_frequency(text: object, name: str) -> float:
    """A frequency, in Hz."""
    return parse_quantity(text, FREQUENCY_UNITS, name)


def parse_flux(text: object, name: str) -> float:
    """A flux density, in Jy."""
    return parse_quantity(text, FLUX_UNITS, name)


def angle_unit(angle_rad: float) -> str:
    """The unit in which an astronomer would quote an angle of this size."""
    arcsec = abs(angle_rad) / _ARCSEC
    return "mas" if arcsec < 0.01 else "arcsec" if arcsec < 600 else "arcmin"


def format_angle(angle_rad: float, digits: int = 3) -> str:
    """An angle in a form that `parse_angle` reads back."""
    unit = "deg" if abs(angle_rad) >= 2 * ANGLE_UNITS["deg"] else angle_unit(angle_rad)
    rounded = float(f"{angle_rad / ANGLE_UNITS[unit]:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}{unit}"


def format_beam(major_arcsec: float, minor_arcsec: float, pa_deg: float) -> str:
    """A beam, for people to read."""
    unit = angle_unit(minor_arcsec * _ARCSEC)
    major, minor = (width * _ARCSEC / ANGLE_UNITS[unit] for width in (major_arcsec, minor_arcsec))
    return f"{major:.3g} × {minor:.3g} {unit} at {round(pa_deg)}°"


def flux_unit(flux_jy: float) -> str:
    """The largest unit in which this flux is at least one."""
    return next((unit for unit, jy in FLUX_UNITS.items() if not 0 < abs(flux_jy) < jy), "uJy")


def format_flux(flux_jy: float, std_jy: float | None = None) -> str:
    """A flux, or a flux and its error in one unit, for people to read."""
    unit = flux_unit(max(abs(flux_jy), std_jy or 0.0))
    flux = flux_jy / FLUX_UNITS[unit]
    if not std_jy:
        return f"{flux:.4g} {unit}"
    std = std_jy / FLUX_UNITS[unit]
    decimals = max(0, 1 - int(f"{std:e}".partition("e")[2] or 0))
    return f"{flux:z.{decimals}f} ± {std:.{decimals}f} {unit}"
