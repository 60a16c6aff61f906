"""Settings from Python or a file, in the types that the command line would have given them."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from difflib import get_close_matches
from math import isfinite
from typing import Any, TypeVar

from brfp_radio.errors import InputError
from brfp_radio.quantities import ANGLE_UNITS, parse_angle
from brfp_radio.settings.option import Description, flag_of

Group = TypeVar("Group")

# As text, a SkyCoord is this word and its ICRS position. The word asks for astropy's conversion.
SKYCOORD = "SkyCoord"
# Any looser, and tclean's niter is taken for a slip for nterms.
_LEAST_LIKENESS = 0.75
# This is well under the finest pixel of any connected array.
_LEAST_PARALLAX_ARCSEC = 1e-4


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
        if "\0" in (text := as_text(value, flag)):
            raise InputError(f"{flag} {text!r} holds a null character; remove it")
        return text
    if about.kind is bool:
        if value not in (True, False):
            raise InputError(f"{flag} must be true or false, not {value!r}")
        return bool(value)
    if about.metavar == "DEG" and hasattr(value, "unit"):
        return parse_angle(value, flag) / ANGLE_UNITS["deg"]
    return _as_number(value, about, flag)


def as_text(value: Any, flag: str) -> str:
    """Return a value as it would be typed, with any frame that an astropy object carries."""
    # They are known by their attributes, since astropy.coordinates is slow to import.
    if hasattr(value, "transform_to"):
        return _position_text(value, flag)
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return ",".join(as_text(each, flag) for each in value)
    if hasattr(value, "doppler_convention"):
        return _spectral_text(value, flag)
    return str(value).strip()


def _position_text(value: Any, flag: str) -> str:
    from astropy.coordinates import ConvertError, SkyCoord, UnitSphericalRepresentation

    if value.size != 1:
        raise InputError(f"{flag} needs one position, and its SkyCoord holds {value.size}")
    try:
        given = SkyCoord(value).reshape(())
        place = given.icrs
        # A planet lies in another direction from the Earth than from the origin of ICRS.
        far = given.frame.realize_frame(given.represent_as(UnitSphericalRepresentation))
        has_parallax = SkyCoord(far).icrs.separation(place).arcsec > _LEAST_PARALLAX_ARCSEC
    except (ConvertError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"astropy cannot take {flag} to ICRS; give it in ICRS") from error
    if has_parallax:
        raise InputError(
            f"{flag} is a nearby body, whose direction depends on where it is seen from; give "
            "its astrometric position, without a distance"
        )
    return f"{SKYCOORD} {place.spherical.lon.deg:.12f}deg {place.spherical.lat.deg:.12f}deg"


def _spectral_text(value: Any, flag: str) -> str:
    """Return a SpectralCoord as a frequency if it can be one, and in BARY if it has an observer."""
    if flag.endswith("width"):
        raise InputError(f"{flag} is a step, and a SpectralCoord is a place; give a plain quantity")
    is_velocity, frame = value.unit.is_equivalent("m/s"), ""
    if is_velocity and value.doppler_rest is None and value.observer is None:
        return f"{value} {value.doppler_convention or ''}".strip()
    try:
        hertz = value.to("Hz")
        if value.observer is not None:
            with warnings.catch_warnings(action="ignore"):
                hertz, frame = hertz.with_observer_stationary_relative_to("icrs"), " BARY"
    except ValueError as error:
        raise InputError(
            f"the SpectralCoord of {flag} is incomplete: a velocity needs doppler_rest and "
            "doppler_convention, and an observer needs a target"
        ) from error
    return f"{float(hertz.value)!r}Hz{frame}"


def _as_number(value: Any, about: Description, flag: str) -> Any:
    try:
        number = about.kind(str(value))
        if isfinite(number):
            return number
    except (ValueError, OverflowError):
        pass
    noun = "whole " * (about.kind is int) + "number" + " of degrees" * (about.metavar == "DEG")
    raise InputError(f"{flag} must be a {noun}, not {value!r}")
