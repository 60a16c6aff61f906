"""Directions in the celestial frames that files use, and as users write them.

CASA and astropy disagree by up to 30 mas on how J2000 lies against ICRS. Data, images and text go
between those two as in CASA, but an astropy object goes where astropy would put it. All other
conversions are astropy's.
"""

import re
from collections.abc import Mapping
from math import isfinite, nan, pi, radians
from typing import TYPE_CHECKING, Any, cast, get_args

import erfa
import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.measure.grid import ARCSEC, Direction, Frame
from brfp_radio.measure.phase import axes_at, direction_of
from brfp_radio.settings.keywords import SKYCOORD

if TYPE_CHECKING:
    from astropy.wcs import WCS

# The IAU 2000 frame bias (IERS Conventions 2010, section 5.5.4), which is what CASA means by
# the difference between ICRS and J2000. At 23 mas, its square is below rounding.
_RA_BIAS, _XI, _ETA = np.array([-0.0146, -0.016617, -0.0068192]) * ARCSEC
_ICRS_TO_J2000 = np.array([[1, _RA_BIAS, -_XI], [-_RA_BIAS, 1, -_ETA], [_XI, _ETA, 1]])

ASTROPY_FRAMES = {"ICRS": "icrs", "J2000": "fk5", "B1950": "fk4"}
# Standards of rest as CASA names them and as FITS does, in the order of casacore's numbers.
SPECSYS = {
    "REST": "SOURCE",
    "LSRK": "LSRK",
    "LSRD": "LSRD",
    "BARY": "BARYCENT",
    "GEO": "GEOCENTR",
    "TOPO": "TOPOCENT",
    "GALACTO": "GALACTOC",
    "LGROUP": "LOCALGRP",
    "CMB": "CMBDIPOL",
}
FRAME_OF_SPECSYS = {name: frame for frame, name in SPECSYS.items()}
# AIPS's older numbers for them. A radio velocity adds 256.
VELREF = {"LSRK": 1, "BARY": 2, "TOPO": 3, "LSRD": 4, "GEO": 5, "REST": 6, "GALACTO": 7}
RADIO_VELREF = 256

_FRAME_NAMED = {name: name for name in get_args(Frame)} | {"FK5": "J2000", "FK4": "B1950"}
_FRAME_OF_SYSTEM: dict[tuple[str, float], Frame] = {("FK5", 2000): "J2000", ("FK4", 1950): "B1950"}
_NUMBER = r"\d{1,9}(?:\.\d*)?"
_SEXAGESIMAL = re.compile(
    rf"(\d{{1,3}})([hd:.])(?:(\d{{1,2}})[m:.]?(?:(?<=[m:.])({_NUMBER})s?)?)?", re.ASCII
)
_DECIMAL = re.compile(rf"({_NUMBER}(?:e[+-]?\d+)?)(deg|rad)", re.ASCII)


def frame_named(name: str) -> Frame | None:
    """The frame that CASA or FITS calls `name`, if we can image in it."""
    return cast(Frame | None, _FRAME_NAMED.get(name.strip().upper()))


def equinox_year(written: object) -> float | None:
    """An EQUINOX or EPOCH, as a number or as text: 2000.0, '2000', 'J2000.0', 'B1950', 'ICRS'.

    None if it is blank or zero, and NaN if it cannot be read.
    """
    text = written.decode(errors="replace") if isinstance(written, bytes) else str(written or "")
    text = text.strip(" \0").upper()
    if frame := frame_named(text):
        return 1950.0 if frame == "B1950" else 2000.0
    try:
        return float(re.sub("^[JB]", "", text).replace("D", "E") if text else 0) or None
    except ValueError:
        return nan


def stated_system(header: Mapping[str, Any]) -> tuple[str, float | None]:
    """Return a header's RADESYS and EQUINOX as FITS spells them, or "" and None where it is silent.

    Older files call them RADECSYS and EPOCH, and some write 'J2000', 'B1950' or 'ICRS' for either.
    """
    system = str(header.get("RADESYS") or header.get("RADECSYS") or "").strip().upper()
    years = map(equinox_year, (header.get("EQUINOX"), header.get("EPOCH"), system))
    equinox = next(filter(None, years), None)
    if frame := frame_named(system):
        system = ASTROPY_FRAMES[frame].upper()
    if frame_named(str(header.get("EQUINOX", ""))) == "ICRS":
        system = "ICRS"
    return system, equinox


def frame_of(wcs: "WCS") -> Frame | None:
    """Return the frame of an image's sky axes, if it is one that we can image in."""
    if wcs.wcs.lngtyp != "RA":
        return None
    system = wcs.wcs.radesys
    return "ICRS" if system == "ICRS" else _FRAME_OF_SYSTEM.get((system, wcs.wcs.equinox))


def axes_in(frame: Frame, direction: Direction) -> Floats:
    """The u, v and w axes that `direction` has in its own frame, as unit vectors in `frame`."""
    axes = axes_at(direction)
    if direction.frame == frame:
        return axes
    if "B1950" in (direction.frame, frame):
        return _by_astropy(axes, ASTROPY_FRAMES[direction.frame], frame)
    return axes @ (_ICRS_TO_J2000 if frame == "ICRS" else _ICRS_TO_J2000.T)


def convert(direction: Direction, frame: Frame) -> Direction:
    """The same place on the sky, in another frame."""
    if direction.frame == frame:
        return direction
    return direction_of(axes_in(frame, direction)[2], frame)


def apparent_to_j2000(ra_rad: Any, dec_rad: Any, mjd: Any) -> tuple[Any, Any]:
    """Apparent places, of the true equinox of their dates, less aberration and precession."""
    # UTC stands in for TT, and ICRS for J2000: an ephemeris is no better than either.
    origin = erfa.eo06a(erfa.DJM0, mjd)
    ra, dec, _ = erfa.atic13(ra_rad + origin, dec_rad, erfa.DJM0, mjd)
    return ra, dec


def pixels_in(new: "WCS", old: "WCS", x: Any, y: Any) -> tuple[Floats, Floats]:
    """Where pixels of one image lie in another. Between ICRS and J2000, as CASA has it."""
    from astropy.wcs.utils import pixel_to_pixel

    frames = [frame_of(each) for each in (old, new)]
    if set(frames) != {"ICRS", "J2000"}:
        x, y = pixel_to_pixel(old, new, x, y)
        return x, y
    turn = _ICRS_TO_J2000.T if frames[0] == "ICRS" else _ICRS_TO_J2000
    vectors = erfa.s2c(*np.radians(old.pixel_to_world_values(x, y))) @ turn
    x, y = new.world_to_pixel_values(*np.degrees(erfa.c2s(vectors)))
    return x, y


def _by_astropy(axes: Floats, old: str, new: Frame) -> Floats:
    """FK4 is no pure rotation of FK5, so carry over the centre and a point just north of it."""
    from astropy.coordinates import SkyCoord, UnitSphericalRepresentation

    x, y, z = np.transpose([axes[2], axes[2] + 1e-4 * axes[1]])
    points = SkyCoord(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad", frame=old)
    moved = points.transform_to(ASTROPY_FRAMES[new]).represent_as(UnitSphericalRepresentation)
    centre, northward = moved.to_cartesian().xyz.value.T
    east = np.cross(northward, centre)
    east /= np.linalg.norm(east)
    return np.array([east, np.cross(centre, east), centre])


def parse_direction(text: str, data_frame: Frame = "ICRS") -> Direction:
    """Read a --phasecenter, such as 'ICRS 15h56m41.9 -42d19m23.3', whose frame the image takes.

    As in tclean, no frame means J2000. A SkyCoord is returned in the frame of the data.
    """
    name = _frame_and_place(text)[0] or "J2000"
    frame = data_frame if name == SKYCOORD.upper() else frame_named(name)
    if frame and (direction := position_in(frame, text)):
        return direction
    raise InputError(
        f"Cannot read --phasecenter {text!r}. Give a field ID, or a frame (ICRS, J2000 or B1950) "
        "and a position: 'ICRS 15h56m41.9 -42d19m23.3' or 'J2000 239.17deg -42.32deg'."
    )


def position_in(frame: Frame, text: str) -> Direction | None:
    """Read a position into `frame`, which is also its own if it names none; None if it is none."""
    name, place = _frame_and_place(text)
    if place is None:
        return None
    own = frame_named(name or frame)
    given = Direction(ra_rad=place[0], dec_rad=place[1], frame=own or frame)
    if own:
        return convert(given, frame)
    old = {SKYCOORD.upper(): "icrs", "GALACTIC": "galactic"}.get(name)
    return direction_of(_by_astropy(axes_at(given), old, frame)[2], frame) if old else None


def _frame_and_place(text: str) -> tuple[str, tuple[float, float] | None]:
    """Return the frame's name in capitals, or "", and the two angles if they can be read."""
    words = text.replace(",", " ").split()
    if len(words) not in (2, 3):
        return "", None
    name = words[0].upper() if len(words) == 3 else ""
    # Nobody gives a galactic longitude in hours, but CASA would read its colons so.
    if name == "GALACTIC" and ":" in words[1]:
        return name, None
    ra, dec = sky_angle(words[-2], colon_is_hours=True), sky_angle(words[-1], colon_is_hours=False)
    if ra is None or dec is None or abs(ra) > 2 * pi or abs(dec) > pi / 2:
        return name, None
    return name, (ra % (2 * pi), dec)


def sky_angle(word: str, *, colon_is_hours: bool) -> float | None:
    """A longitude or latitude as CASA writes them, in radians; None if `word` is not one."""
    sign = -1 if word.startswith("-") else 1
    word = word.lower().removeprefix("-" if sign < 0 else "+")
    if decimal := _DECIMAL.fullmatch(word):
        value = float(decimal[1]) * (1.0 if decimal[2] == "rad" else radians(1))
        return sign * value if isfinite(value) else None
    parts = _SEXAGESIMAL.fullmatch(word)
    # CASA's dotted form needs two dots: "42.19" is a bare number.
    if parts is None or (parts[2] == "." and word.count(".") < 2):
        return None
    minutes, seconds = float(parts[3] or 0), float(parts[4] or 0)
    if minutes >= 60 or seconds > 60:
        return None
    in_hours = parts[2] == "h" or (parts[2] == ":" and colon_is_hours)
    return sign * radians(float(parts[1]) + minutes / 60 + seconds / 3600) * (15 if in_hours else 1)


def format_direction(direction: Direction) -> str:
    """A form that `parse_direction` and tclean both read."""
    hours, *rest = erfa.a2tf(5, direction.ra_rad % (2 * pi))[1]
    ra = "{:02d}h{:02d}m{:02d}.{:05d}s".format(hours % 24, *rest)
    dec = "{:02d}d{:02d}m{:02d}.{:04d}s".format(*erfa.a2af(4, direction.dec_rad)[1])
    return f"{direction.frame} {ra} {'-' if direction.dec_rad < 0 else '+'}{dec}"
