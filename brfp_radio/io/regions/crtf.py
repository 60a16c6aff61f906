"""CASA's region text format, read straight onto an image's pixels.

The `regions` package has a reader, but it takes degrees for pixels where no `coord` is given,
and arcseconds for pixels beside a centre in pixels, and it leaves cos(dec) out of a box.
"""

import re
from math import atan2, pi

import numpy as np
import regions
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import ASTROPY_FRAMES, sky_angle
from brfp_radio.quantities import ANGLE_UNITS, parse_angle, parse_quantity

_SHAPE = re.compile(r"([+-]?)\s*(ann\b)?\s*([a-z]+)\s*(\[[^=]*\])(.*)", re.IGNORECASE)
_COORD = re.compile(r"\bcoord\s*=\s*['\"]?(\w+)", re.IGNORECASE)
_LABEL = re.compile(r"\blabel\s*=\s*(['\"])(.*?)\1", re.IGNORECASE)
_FRAMES = ASTROPY_FRAMES | {"GALACTIC": "galactic"}
_ANNOTATIONS = ("line", "vector", "text", "symbol")
_N_VALUES = {"box": 4, "centerbox": 4, "rotbox": 5, "circle": 3, "annulus": 4, "ellipse": 5}


def parse_crtf(text: str, wcs: WCS) -> list[regions.PixelRegion]:
    """The regions, without the annotations. Positions are in the image's frame unless stated."""
    found, default_frame = [], None
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        stated = _COORD.search(_LABEL.sub("", line))
        if not line or line.startswith("#"):
            continue
        if line.lower().startswith("global"):
            default_frame = stated[1] if stated else default_frame
            continue
        try:
            if region := _region(line, _Placer(wcs, stated[1] if stated else default_frame)):
                found.append(region)
        except ValueError as error:
            raise InputError(f"line {number}, {line[:60]!r}: {error}") from error
    return found


class _Placer:
    """Turns CRTF's positions, lengths and angles into pixels."""

    def __init__(self, wcs: WCS, frame: str | None) -> None:
        if frame is not None and frame.upper() not in _FRAMES:
            raise InputError(f"coord={frame} is not among {', '.join(_FRAMES)}")
        self._wcs, self._frame = wcs, frame and _FRAMES[frame.upper()]

    def position(self, x: str, y: str, north_rad: float = 0.0) -> Floats:
        if x.endswith("pix") and y.endswith("pix"):
            return np.array([self.length(x), self.length(y) + north_rad])
        longitude, latitude = sky_angle(x, colon_is_hours=True), sky_angle(y, colon_is_hours=True)
        if longitude is None or latitude is None or abs(latitude) > pi / 2:
            raise InputError(
                f"[{x}, {y}] is no position; write [15:56:41.9, -042.19.23.3] (colons mean hours), "
                "[239.17deg, -42.32deg] or [128pix, 128pix]"
            )
        if not self._wcs.has_celestial:
            raise InputError("these data give no position on the sky; draw the regions in pixels")
        frame = self._frame or self._wcs.wcs.radesys.lower()
        place = SkyCoord(longitude, min(latitude + north_rad, pi / 2), unit="rad", frame=frame)
        # The far side of the sky has no pixel, and is as good as very far away.
        return np.nan_to_num(np.array(self._wcs.world_to_pixel(place)), nan=1e9)

    def length(self, text: str) -> float:
        cell_rad = np.radians(self._wcs.wcs.cdelt[1])
        known = {unit: size / cell_rad for unit, size in ANGLE_UNITS.items()} | {"pix": 1.0}
        return parse_quantity(text.replace("'", "arcmin"), known, "a length")

    def turn(self, x: str, y: str, angle: str) -> units.Quantity:
        """An angle east of the frame's north, as one anticlockwise from the image's up."""
        right, up = self.position(x, y, north_rad=1e-6) - self.position(x, y)
        return (parse_angle(angle, "the angle") + atan2(-right, up)) * units.rad


def _region(line: str, placer: _Placer) -> regions.PixelRegion | None:
    match = _SHAPE.fullmatch(line)
    if match is None:
        if re.match(rf"(ann\b|{'|'.join(_ANNOTATIONS)})", line, re.IGNORECASE):
            return None
        raise InputError("it is not a region, such as circle[[128pix, 128pix], 1arcsec]")
    sign, is_annotation, kind, body, rest = match.groups()
    if is_annotation or kind.lower() in _ANNOTATIONS:
        return None
    region = _shape(kind.lower(), re.findall(r"[^\[\],\s]+", body), placer)
    label = _LABEL.search(rest)
    region.meta.update(include=sign != "-", label=label[2] if label else "")
    return region


def _shape(kind: str, values: list[str], placer: _Placer) -> regions.PixelRegion:
    if kind == "poly" and len(values) >= 6 and len(values) % 2 == 0:
        corners = map(placer.position, values[::2], values[1::2])
        return regions.PolygonPixelRegion(regions.PixCoord(*np.transpose(list(corners))))
    if kind not in (*_N_VALUES, "poly"):
        raise InputError(f"{kind} is not among poly, {', '.join(_N_VALUES)}")
    if len(values) != _N_VALUES.get(kind):
        raise InputError(f"{len(values)} values do not make a {kind}")
    x, y, *rest = values
    place = placer.position(x, y)
    if kind == "box":
        opposite = placer.position(rest[0], rest[1])
        middle = regions.PixCoord(*(place + opposite) / 2)
        return regions.RectanglePixelRegion(middle, *np.abs(place - opposite))
    centre, sizes = regions.PixCoord(*place), [placer.length(each) for each in rest[:2]]
    if kind == "circle":
        return regions.CirclePixelRegion(centre, *sizes)
    if kind == "annulus":
        return regions.CircleAnnulusPixelRegion(centre, *sizes)
    angle = placer.turn(x, y, rest[2] if rest[2:] else "0deg")
    if kind == "ellipse":
        return regions.EllipsePixelRegion(centre, 2 * sizes[1], 2 * sizes[0], angle)
    return regions.RectanglePixelRegion(centre, *sizes, angle)
