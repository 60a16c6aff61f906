"""The many ways to write one value for tclean, each brought to one form."""

import os
import re
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.quantities import parse_quantity, unit_of
from brfp_radio.settings.keywords import as_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}


def plain(name: str, value: Any, depth: int = 0) -> Any:
    """Return an argument as numbers, strings and lists alone.

    It may come as NumPy's or astropy's types, a path, a tuple, or one of CASA's records.
    """
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "transform_to"):
        return as_text(value, name)
    if hasattr(value, "unit") and hasattr(value, "value"):
        if not value.isscalar:
            return [plain(name, each) for each in value]
        is_spectral = hasattr(value, "doppler_convention")
        return as_text(value, name) if is_spectral else f"{value}".replace(" ", "")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and not depth:
        return [plain(name, each, 1) for each in value]
    if isinstance(value, dict):
        return _of_record(name, value)
    return value.strip() if isinstance(value, str) else value


def _of_record(name: str, record: dict[str, Any]) -> str:
    """Return one of CASA's quantities or measures as text, with any frame that it names."""
    if {"value", "unit"} <= record.keys():
        return f"{record['value']}{record['unit']}"
    kind, parts = record.get("type"), [record.get(each) for each in ("m0", "m1")]
    if kind == "direction" and all(parts):
        return " ".join([record.get("refer", "J2000"), *(plain(name, each) for each in parts)])
    if kind in ("frequency", "radialvelocity") and parts[0]:
        return f"{plain(name, parts[0])} {record.get('refer', '')}".strip()
    raise InputError(
        f"{name} is a record, but not of a quantity, a direction, a frequency or a radial "
        "velocity; give it as text"
    )


def items(value: Any) -> list[Any]:
    """Return a value as a list. tclean takes one value for a list of one, and '' for none."""
    return [each for each in (value if isinstance(value, list) else [value]) if each != ""]


def with_unit(value: Any, unit: str) -> str:
    """Return a value as text, in which a bare number has tclean's default unit."""
    text = str(value)
    return text + unit if _NUMBER.fullmatch(text) else re.sub(r"(?<=\d)'$", "arcmin", text)


def is_zero(value: Any) -> bool:
    """Tell whether a number or a quantity is zero, which to tclean means that it is not set."""
    number = _NUMBER.match(str(value))
    return bool(number and not float(number[0]))


def frequency(name: str, value: Any) -> str:
    """Return the first of some frequencies or wavelengths as a frequency, or "" if none is set."""
    first = next(iter(items(value)), 0)
    if is_zero(first):
        return ""
    if unit_of(first) in _METRES:
        return f"{SPEED_OF_LIGHT / parse_quantity(first, _METRES, name)!r}Hz"
    return with_unit(first, "Hz")


def ellipse(value: Any, unit: str) -> list[str]:
    """Return two axes and an angle, or as many of them as are given; none if the axes are zero."""
    parts = [part.strip() for each in items(value) for part in str(each).split(",")]
    if all(map(is_zero, parts[:2])):
        return []
    return [with_unit(each, "deg" if place == 2 else unit) for place, each in enumerate(parts)]


def whole(value: Any) -> Any:
    """Return a float that is a whole number as an int, and anything else as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
