"""The settings of the commands that measure a finished run: profile, pv and flux."""

import re
from dataclasses import dataclass
from math import isfinite

from brfp_radio.errors import InputError
from brfp_radio.quantities import (
    FREQUENCY_UNITS,
    VELOCITY_UNITS,
    parse_angle,
    parse_quantity,
    split_spectral,
    unit_of,
)
from brfp_radio.settings.keywords import as_text
from brfp_radio.settings.option import option

NOT_A_CUBE = "--velocity is for a whole cube, and this is a single plane; leave it out"
VELOCITY_HELP = (
    "Of a cube: only the channels in this range, '3~9km/s'. By default all. A frame and a "
    "convention may follow, if they are not the cube's: '3~9km/s BARY optical'."
)
_PLACE = (
    "arcsec east and north of the image's, '0.1,-0.05', or a position, "
    "'ICRS 15h56m41.9 -42d19m23.3'. By default the image's centre."
)


@dataclass(frozen=True, kw_only=True)
class ProfileSettings:
    """A thin disc's geometry, and the rings."""

    centre: str = option("", f"The disc's centre: {_PLACE}", metavar="POSITION")
    inclination: float = option(0.0, "In degrees; 0 is face-on.", kind=float, metavar="DEG")
    pa: float = option(
        0.0,
        "Position angle of the major axis, in degrees east of north.",
        kind=float,
        metavar="DEG",
    )
    width: str = option(
        "", "Width of a ring: '0.05arcsec'. By default a third of the beam.", metavar="ANGLE"
    )
    rmax: str = option(
        "", "Outermost radius. By default a little beyond the emission.", metavar="ANGLE"
    )
    velocity: str = option("", VELOCITY_HELP, metavar="RANGE")
    pbcor: bool = option(True, "Correct for the primary beam.", kind=bool)

    def __post_init__(self) -> None:
        _check_degrees("inclination", self.inclination)
        _check_degrees("pa", self.pa)
        if not 0 <= self.inclination <= 180 or abs(self.inclination - 90) < 1:
            raise InputError(
                f"--inclination {self.inclination:g} must lie between 0 and 180 degrees, and not "
                "within 1 of edge-on"
            )
        if any(size is not None and size <= 0 for size in (self.width_rad, self.rmax_rad)):
            raise InputError("--width and --rmax must be positive")
        velocity_range(self.velocity)

    @property
    def width_rad(self) -> float | None:
        return parse_angle(self.width, "--width") if str(self.width) else None

    @property
    def rmax_rad(self) -> float | None:
        return parse_angle(self.rmax, "--rmax") if str(self.rmax) else None


@dataclass(frozen=True, kw_only=True)
class SlitSettings:
    """The slit of a position-velocity diagram."""

    centre: str = option("", f"The slit's middle: {_PLACE}", metavar="POSITION")
    pa: float | None = option(
        None,
        "Position angle toward which the offset grows, in degrees east of north. By default that "
        "in which the velocity grows.",
        kind=float,
        metavar="DEG",
    )
    length: str = option(
        "", "From end to end: '8arcsec'. By default a little beyond the line.", metavar="ANGLE"
    )
    width: str = option(
        "", "Average across this width. By default only the beam widens the slit.", metavar="ANGLE"
    )
    velocity: str = option("", VELOCITY_HELP, metavar="RANGE")
    pbcor: bool = option(True, "Correct for the primary beam.", kind=bool)

    def __post_init__(self) -> None:
        _check_degrees("pa", self.pa or 0.0)
        if any(size is not None and size <= 0 for size in (self.length_rad, self.width_rad)):
            raise InputError("--length and --width must be positive")
        velocity_range(self.velocity)

    @property
    def length_rad(self) -> float | None:
        return parse_angle(self.length, "--length") if str(self.length) else None

    @property
    def width_rad(self) -> float | None:
        return parse_angle(self.width, "--width") if str(self.width) else None


@dataclass(frozen=True, kw_only=True)
class SpectralRange:
    """Two velocities in m/s, or two frequencies in Hz. An empty frame or veltype is the cube's."""

    ends: tuple[float, ...]
    is_velocity: bool
    frame: str
    veltype: str


def velocity_range(given: object) -> SpectralRange | None:
    """Read a --velocity, or return None if none is given.

    An end without a unit takes the other's, or else km/s.
    """
    if given is None or not (text := as_text(given, "--velocity")):
        return None
    numbers, frames, veltypes = split_spectral(text)
    ends = re.split("[~,]", numbers)
    if len(ends) != 2 or not all(map(str.strip, ends)):
        raise InputError(f"--velocity {text!r} is no range; give its ends, as in 3~9km/s")
    unit = unit_of(ends[1]) or unit_of(ends[0]) or "km/s"
    ends = [end if unit_of(end) else end + unit for end in ends]
    known = VELOCITY_UNITS | FREQUENCY_UNITS
    parsed = tuple(parse_quantity(end, known, "--velocity") for end in ends)
    kinds = {unit_of(end).lower().endswith("/s") for end in ends}
    if max(len(kinds), len(frames), len(veltypes)) > 1:
        raise InputError(f"--velocity {text!r} mixes frames, conventions or units; keep to one")
    return SpectralRange(
        ends=parsed, is_velocity=kinds.pop(), frame="".join(frames), veltype="".join(veltypes)
    )


def _check_degrees(name: str, angle: float) -> None:
    if hasattr(angle, "unit") or isinstance(angle, str) or not isfinite(angle):
        raise InputError(f"--{name} must be a plain number of degrees, not {angle!r}")
