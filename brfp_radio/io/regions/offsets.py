"""Positions typed as angles east and north of the image's centre, such as [0.5arcsec, -1arcsec].

Both formats would take them for a right ascension and a declination, which nobody writes so.
"""

import re
from math import radians

import numpy as np
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.quantities import parse_angle

_SMALL_ANGLE = re.compile(r"""[-+−\d.e]+\s*(arcsec|arcmin|mas|[uµμ]as|["″'])""", re.IGNORECASE)
_ZERO = re.compile(r"[-+]?0+\.?0*")
_FRAME_OR_SHAPE = re.compile(
    r"\#[^\n]*|\b(?P<frame>image|physical|icrs|fk[45]|[jb]\d{4}|galactic|ecliptic)\b|"
    r"(?P<sign>[-+]?)\b(?P<kind>circle|ellipse|box|polygon|annulus|point)\s*\((?P<values>[^()\n]*)\)"
    r"(?P<note>[ \t]*\#[^\n]*)?",
    re.IGNORECASE,
)


def are_offsets(x: str, y: str) -> bool:
    """Whether both are small angles. Zero needs no unit."""
    return all(_SMALL_ANGLE.fullmatch(each) or _ZERO.fullmatch(each) for each in (x, y))


def offset_pixel(x: str, y: str, wcs: WCS) -> Floats:
    """The column and the row, from 0."""
    return wcs.wcs.crpix[:2] - 1 + np.array([-_pixels(x, wcs), _pixels(y, wcs)])


def ds9_on_pixels(text: str, wcs: WCS) -> str:
    """DS9's text, with each shape that is placed by offsets written in the image's pixels."""
    frame = ""

    def rewritten(found: re.Match[str]) -> str:
        nonlocal frame
        frame = found["frame"] or frame
        values = [each.strip() for each in (found["values"] or "").split(",")]
        if len(values) < 2 or not are_offsets(*values[:2]):
            if not frame and any(map(_SMALL_ANGLE.fullmatch, values)):
                raise InputError(
                    f"{found[0][:60]} mixes pixels and angles; give offsets from the centre their "
                    "units, as in circle(0.5arcsec, -1arcsec, 2arcsec), or name a frame"
                )
            return found[0]
        # (0, 0) is the centre only if nothing else makes it a pixel or a place on the sky.
        if not any(map(_SMALL_ANGLE.fullmatch, values[:2] if frame else values)):
            return found[0]
        numbers = ",".join(f"{each:.6f}" for each in _in_pixels(found["kind"].lower(), values, wcs))
        shape = f"{found['sign']}{found['kind']}({numbers}){found['note'] or ''}"
        return f"\nimage\n{shape}\n{frame or 'image'}\n"

    return _FRAME_OR_SHAPE.sub(rewritten, text)


def _in_pixels(kind: str, values: list[str], wcs: WCS) -> list[float]:
    n_placed = len(values) if kind == "polygon" else 2
    if n_placed % 2:
        raise InputError("a polygon needs two offsets for each corner")
    pairs = zip(values[:n_placed:2], values[1:n_placed:2], strict=True)
    numbers = [float(each) + 1 for x, y in pairs for each in offset_pixel(x, y, wcs)]
    sizes, angle = values[n_placed:], []
    if kind in ("ellipse", "box") and len(sizes) % 2:
        angle = [float(sizes.pop().removesuffix("deg"))]
    return [*numbers, *(_pixels(each, wcs) for each in sizes), *angle]


def _pixels(text: str, wcs: WCS) -> float:
    if _ZERO.fullmatch(text):
        return 0.0
    return parse_angle(text.replace("'", "arcmin"), "an offset or size") / radians(wcs.wcs.cdelt[1])
