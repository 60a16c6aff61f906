"""CASA's region text format, read straight onto an image's pixels.

The `regions` package has a reader, but it takes degrees for pixels where no `coord` is given,
and arcseconds for pixels beside a centre in pixels, and it leaves cos(dec) out of a box.
"""

import logging
import re
from math import atan2, cos, pi, radians, sin

import erfa
import numpy as np
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import frame_named, sky_angle
from brfp_radio.io.regions.casa_frames import FRAMES, converted
from brfp_radio.io.regions.offsets import are_offsets, offset_pixel
from brfp_radio.io.regions.outlines import FAR, Outline, Oval, Polygon
from brfp_radio.measure.grid import Direction
from brfp_radio.measure.phase import axes_at
from brfp_radio.quantities import ANGLE_UNITS, parse_angle, parse_quantity

logger = logging.getLogger(__name__)

_SHAPE = re.compile(r"([+-]?)\s*(ann\b)?\s*([a-z]+)\s*(\[[^=]*\])(.*)", re.IGNORECASE)
_COORD = re.compile(r"\bcoord\s*=\s*['\"]?(\w+)", re.IGNORECASE)
_LABEL = re.compile(r"\blabel\s*=\s*(['\"])(.*?)\1", re.IGNORECASE)
_RANGE = re.compile(r"\brange\s*=", re.IGNORECASE)
_SPACED_UNIT = re.compile(r"(?<=[\d.])[ \t]+(?=(?:pix|arcsec|arcmin|mas|deg|rad)\b)")
_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
_ANNOTATIONS = ("line", "vector", "text", "symbol")
_N_VALUES = {"box": 4, "centerbox": 4, "rotbox": 5, "circle": 3, "annulus": 4, "ellipse": 5}


def parse_crtf(text: str, wcs: WCS) -> list[Outline]:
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
    if _RANGE.search(text):
        logger.warning("The regions' range= is not applied: each is measured in every channel")
    return found


class _Placer:
    """Turns CRTF's positions, lengths and angles into pixels."""

    def __init__(self, wcs: WCS, frame: str | None) -> None:
        if frame is not None and frame.upper() not in FRAMES:
            raise InputError(f"coord={frame} is not among {', '.join(FRAMES)}")
        self._wcs, self._own = wcs, frame_named(wcs.wcs.radesys) or "ICRS"
        self._frame = (frame or self._own).upper()

    def position(self, x: str, y: str) -> Floats:
        if _in_pixels(x, y):
            return np.array([self.length(x), self.length(y)])
        if are_offsets(x, y):
            return np.clip(offset_pixel(x, y, self._wcs), -FAR, FAR)
        return self._pixel(*self._on_sky(x, y))

    def corners_between(self, x: str, y: str, far_x: str, far_y: str) -> Floats:
        """A box's sides follow the coordinates in which its corners are given."""
        if _is_on_image(x, y) or _is_on_image(far_x, far_y):
            (left, bottom), (right, top) = self.position(x, y), self.position(far_x, far_y)
            return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
        (left, bottom), (right, top) = self._on_sky(x, y), self._on_sky(far_x, far_y)
        places = [(left, bottom), (right, bottom), (right, top), (left, top)]
        return np.array([self._pixel(*place) for place in places])

    def length(self, text: str) -> float:
        cell_rad = radians(self._wcs.wcs.cdelt[1])
        known = {unit: size / cell_rad for unit, size in ANGLE_UNITS.items()} | {"pix": 1.0}
        pixels = parse_quantity(text.replace("'", "arcmin"), known, "a length")
        return float(np.clip(pixels, -FAR, FAR))

    def around(self, x: str, y: str, offsets: Floats) -> Floats:
        """The pixels at these steps (west, north) from a position, along its own frame's axes."""
        if _is_on_image(x, y):
            centre = self.position(x, y)
            place = np.radians(self._wcs.pixel_to_world_values(*centre))
            if not (self._wcs.has_celestial and np.isfinite(place).all()):
                return centre + offsets
            placer = _Placer(self._wcs, None)
        else:
            placer, place = self, np.array(self._on_sky(x, y))
        east, north, ahead = axes_at(Direction(ra_rad=place[0], dec_rad=place[1], frame=self._own))
        vectors = ahead + offsets * np.radians(self._wcs.wcs.cdelt[1]) @ np.array([-east, north])
        return np.array([placer._pixel(*erfa.c2s(each)) for each in vectors])

    def north_at_centre(self) -> float:
        """The frame's north at the image's centre, as an angle anticlockwise from up."""
        if self._frame == self._own or not self._wcs.has_celestial:
            return 0.0
        ra, dec = np.radians(self._wcs.wcs.crval[:2])
        longitude, latitude = converted(ra, dec, self._own, self._frame)
        right, up = self._pixel(longitude, latitude + 1e-6) - self._pixel(longitude, latitude)
        return atan2(-right, up)

    def _on_sky(self, x: str, y: str) -> tuple[float, float]:
        longitude, latitude = sky_angle(x, colon_is_hours=True), sky_angle(y, colon_is_hours=True)
        if longitude is None or latitude is None or abs(latitude) > pi / 2:
            raise InputError(
                f"[{x}, {y}] is no position; write [15:56:41.9, -042.19.23.3] (colons mean hours), "
                "[239.17deg, -42.32deg], [128pix, 128pix], or offsets: [0.5arcsec, -1arcsec]"
            )
        if not self._wcs.has_celestial:
            raise InputError("these data give no position on the sky; give pixels or offsets")
        return longitude, latitude

    def _pixel(self, longitude: float, latitude: float) -> Floats:
        place = converted(longitude, latitude, self._frame, self._own)
        pixel = self._wcs.world_to_pixel_values(*np.degrees(place))
        # The far side of the sky has no pixel, and is as good as very far away.
        return np.nan_to_num(np.array(pixel), nan=FAR)


def _in_pixels(x: str, y: str) -> bool:
    return x.endswith("pix") and y.endswith("pix")


def _is_on_image(x: str, y: str) -> bool:
    return _in_pixels(x, y) or are_offsets(x, y)


def _region(line: str, placer: _Placer) -> Outline | None:
    match = _SHAPE.fullmatch(line)
    if match is None:
        if re.match(rf"(ann\b|{'|'.join(_ANNOTATIONS)})", line, re.IGNORECASE):
            return None
        raise InputError("it is not a region, such as circle[[128pix, 128pix], 1arcsec]")
    sign, is_annotation, kind, body, rest = match.groups()
    if is_annotation or kind.lower() in _ANNOTATIONS:
        return None
    region = _shape(kind.lower(), re.findall(r"[^\[\],\s]+", _SPACED_UNIT.sub("", body)), placer)
    label = _LABEL.search(rest)
    region.meta.update(include=sign != "-", label=label[2] if label else "")
    return region


def _shape(kind: str, values: list[str], placer: _Placer) -> Outline:
    if kind == "poly" and len(values) >= 6 and len(values) % 2 == 0:
        corners = list(map(placer.position, values[::2], values[1::2]))
        return Polygon(kind="polygon", corners=np.array(corners))
    if kind not in (*_N_VALUES, "poly"):
        raise InputError(f"{kind} is not among poly, {', '.join(_N_VALUES)}")
    if len(values) != _N_VALUES.get(kind):
        raise InputError(f"{len(values)} values do not make a {kind}")
    x, y, *rest = values
    if kind == "box":
        return Polygon(kind="box", corners=placer.corners_between(x, y, rest[0], rest[1]))
    centre, sizes = placer.position(x, y), [placer.length(each) for each in rest[:2]]
    if not min(sizes) > 0 and not (kind == "annulus" and sizes[0] == 0):
        raise InputError("its sizes must be positive")
    if kind == "circle":
        return Oval(kind=kind, centre=centre, radii=(sizes[0], sizes[0]))
    if kind == "annulus":
        if sizes[0] >= sizes[1]:
            raise InputError("the inner radius must come first, and be the smaller")
        return Oval(kind=kind, centre=centre, radii=(sizes[1], sizes[1]), hole_radius=sizes[0])
    angle = parse_angle(rest[2], "the angle") if rest[2:] else 0.0
    if kind == "ellipse":
        # CASA turns it to its own frame only if the major axis comes first.
        angle += placer.north_at_centre() if sizes[0] >= sizes[1] else 0.0
        return Oval(kind=kind, centre=centre, radii=(sizes[0], sizes[1]), angle_rad=angle)
    axes = np.array([[cos(angle), sin(angle)], [-sin(angle), cos(angle)]])
    return Polygon(kind="box", corners=placer.around(x, y, (_CORNERS * sizes) @ axes))
