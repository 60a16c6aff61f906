"""Settings from Python or a file, in the types that the command line would have given them."""

from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from difflib import get_close_matches
from math import isfinite
from typing import Any, TypeVar

from brfp_radio.errors import InputError
from brfp_radio.quantities import ANGLE_UNITS, parse_angle
from brfp_radio.settings.option import Description, flag_of

Group = TypeVar("Group")

# Any looser, and tclean's niter is taken for a slip for nterms.
_LEAST_LIKENESS = 0.75


def check_names(keywords: Iterable[str], *groups: type) -> None:
    """Refuse a keyword that none of the settings classes has."""
    known = [setting.name for group in groups for setting in fields(group)]
    for name in keywords:
        if name not in known:
            near = get_close_matches(name, known, 1, _LEAST_LIKENESS)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise InputError(f"there is no setting named {name!r}{hint}")


def settings_from(group: type[Group], keywords: Mapping[str, Any]) -> Group:
    """A settings class, made of those keywords that are its own. None stands for the default."""
    declared: Any = group
    own = [each for each in fields(declared) if keywords.get(each.name) is not None]
    return group(**{each.name: converted(each, keywords[each.name]) for each in own})


def converted(setting: Field[Any], value: Any) -> Any:
    """A value in the type, and of a choice in the spelling, that the setting has."""
    about, flag = setting.metadata["description"], flag_of(setting.name)
    if about.repeatable:
        return value
    if about.choices:
        for choice in about.choices:
            if choice.lower() == str(value).lower():
                return choice
        raise InputError(f"{flag} cannot be {value!r}; choose {', '.join(about.choices)}")
    if about.kind is str:
        if "\0" in (text := _as_text(value)):
            raise InputError(f"{flag} {text!r} holds a null character; remove it")
        return text
    if about.kind is bool:
        if value not in (True, False):
            raise InputError(f"{flag} must be true or false, not {value!r}")
        return bool(value)
    if about.metavar == "DEG" and hasattr(value, "unit"):
        return parse_angle(value, flag) / ANGLE_UNITS["deg"]
    return _as_number(value, about, flag)


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    # A SkyCoord is known by its attributes, since astropy.coordinates is slow to import.
    if hasattr(value, "transform_to") and value.isscalar:
        place = value.transform_to("icrs").spherical
        return f"ICRS {place.lon.deg:.12f}deg {place.lat.deg:.12f}deg"
    return str(value).strip()


def _as_number(value: Any, about: Description, flag: str) -> Any:
    try:
        number = about.kind(str(value))
        if isfinite(number):
            return number
    except (ValueError, OverflowError):
        pass
    noun = "whole " * (about.kind is int) + "number" + " of degrees" * (about.metavar == "DEG")
    raise InputError(f"{flag} must be a {noun}, not {value!r}")
