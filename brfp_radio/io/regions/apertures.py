"""DS9 and CRTF regions, as weights on an image's pixels."""

import logging
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import tee
from typing import Any

import numpy as np
import regions
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.regions.outlines import Outline
from brfp_radio.io.regions.text import check_count, parse_regions, read_region_text
from brfp_radio.paths import expanded

logger = logging.getLogger(__name__)

# A pixel's share of a region is judged at this many points a side, or fewer in a large region.
SUBPIXELS = 9
MAX_POINTS = 2_000_000

Box = tuple[slice, slice]


@dataclass(frozen=True, kw_only=True, eq=False)
class Aperture:
    """A region on a grid. A point has no area, and is its position (row, column) instead.

    Attributes
    ----------
    box, cover
        The part of the image that it touches, and the share of each pixel there that it holds.
    is_cut : bool
        Whether it reaches past the edge of the image.
    """

    name: str
    box: Box = (slice(0, 0), slice(0, 0))
    cover: Floats | None = None
    point: tuple[float, float] | None = None
    is_cut: bool = False


def apertures_of(given: Any, wcs: WCS, shape: tuple[int, int]) -> list[Aperture]:
    """The regions of a file, of its text, or of `regions` objects.

    An exclusion cuts all of them. But one in CRTF, as in CASA, spares those that follow it.
    """
    found, to_count = tee(filter(_is_measurable, _regions(given, wcs)))
    check_count(map(_is_included, to_count))
    shapes = list(found)
    included = [place for place, each in enumerate(shapes) if _is_included(each)]
    if not included:
        raise InputError("there is no region to measure; give a circle, ellipse, box or polygon")
    holes = [
        (place if isinstance(each, Outline) and place > included[0] else len(shapes), hole)
        for place, each in enumerate(shapes)
        if not _is_included(each) and (hole := _on_pixels(each, wcs))
    ]
    return [
        _aperture(
            _name(shapes[place], number),
            _on_pixels(shapes[place], wcs),
            [hole for reach, hole in holes if place < reach],
            shape,
        )
        for number, place in enumerate(included, 1)
    ]


def _is_included(region: regions.Region | Outline) -> bool:
    return bool(region.meta.get("include", True))


def _regions(given: Any, wcs: WCS) -> Iterator[regions.Region | Outline]:
    if isinstance(given, regions.Region):
        yield given
    elif isinstance(given, str) and re.search(r"[(\[]", given) and not os.path.lexists(given):
        yield from parse_regions(given, "the region", wcs)
    elif isinstance(given, str | os.PathLike):
        yield from parse_regions(read_region_text(expanded(given)), str(given), wcs)
    elif isinstance(given, Iterable | regions.Regions) and not isinstance(given, bytes):
        for each in given:
            yield from _regions(each, wcs)
    else:
        raise InputError(f"{given!r} is not a region, the text of one, or a file's name")


def _is_measurable(region: regions.Region | Outline) -> bool:
    kind = type(region).__name__
    if region.meta.get("type") == "ann" or kind.startswith(("Text", "Line")):
        logger.debug("Left out an annotation: %s", kind)
        return False
    return True


def _name(region: regions.Region | Outline, number: int) -> str:
    kind = re.sub("(Sky|Pixel)Region$", "", type(region).__name__).lower()
    kind = "annulus" if "annulus" in kind else kind.replace("rectangle", "box")
    kind = region.kind if isinstance(region, Outline) else kind
    return str(region.meta.get("text") or region.meta.get("label") or f"{kind} {number}")


def _on_pixels(region: regions.Region | Outline, wcs: WCS) -> regions.PixelRegion | Outline | None:
    """The shape, never its complement. None if it is on the far side of the sky."""
    if isinstance(region, Outline):
        return region
    if isinstance(region, regions.PixelRegion):
        return region.copy(meta=regions.RegionMeta()) if region.meta else region
    if not wcs.has_celestial:
        raise InputError("these data give no position on the sky; give pixels or offsets")
    try:
        with warnings.catch_warnings(action="ignore"):
            placed = _on_pixels(region.to_pixel(wcs), wcs)
            return placed if placed is not None and placed.bounding_box else None
    except ValueError:
        return None


# A sliver's width may overflow what it divides, which leaves the point outside, as it should.
@np.errstate(all="ignore")
def _aperture(name: str, region: Any, holes: list[Any], shape: tuple[int, int]) -> Aperture:
    if isinstance(region, regions.PointPixelRegion):
        return Aperture(name=name, point=(float(region.center.y), float(region.center.x)))
    box = region and region.bounding_box.get_overlap_slices(shape)[0]
    if not box:
        return Aperture(name=name, cover=np.zeros((0, 0)), is_cut=True)
    ny, nx = (side.stop - side.start for side in box)
    fine = int(np.clip(np.sqrt(MAX_POINTS / (ny * nx)), 1, max(SUBPIXELS, 100 // max(ny, nx))))
    if all(isinstance(each, Outline) for each in (region, *holes)):
        fine = 1
    y, x = (np.arange(side.start * fine, side.stop * fine) / fine for side in box)
    points = regions.PixCoord(*np.meshgrid(x - 0.5 + 0.5 / fine, y - 0.5 + 0.5 / fine))
    inside = region.contains(points)
    if isinstance(region, Outline) and not inside.any():
        logger.warning("%r holds no pixel's centre, and a CRTF region takes whole pixels", name)
    for hole in holes:
        inside &= ~hole.contains(points)
    cover = inside.reshape(ny, fine, nx, fine).mean(axis=(1, 3))
    return Aperture(name=name, box=box, cover=cover, is_cut=(ny, nx) != region.bounding_box.shape)
