"""Shapes that take whole pixels, as CASA's do: those whose centres lie inside or on the edge."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import ceil, cos, floor, hypot, log10, sin

import numpy as np
from regions import PixCoord, RegionBoundingBox

from brfp_radio.arrays import Bools, Floats

# CASA works in single precision, and takes two places for one if they differ by this share. Regions
# are often drawn through the centres of pixels, so its rounding is followed too.
ON_EDGE = 1e-5
# In pixels: beyond any image, and far from overflow.
FAR = 1e9


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline(ABC):
    """It has the attributes that an aperture needs of a `regions.PixelRegion`."""

    kind: str
    meta: dict[str, object] = field(default_factory=dict)

    @property
    def bounding_box(self) -> RegionBoundingBox:
        low, high = _snapped(np.clip(self._bounds(), -FAR, FAR))
        left, bottom = map(ceil, low)
        right, top = (floor(each) + 1 for each in high)
        return RegionBoundingBox(left, max(right, left + 1), bottom, max(top, bottom + 1))

    def contains(self, points: PixCoord) -> Bools:
        """For points on a mesh of rows and columns, whether each one's pixel is taken."""
        return self._holds(np.rint(points.x[0]), np.rint(points.y[:, 0]))

    @abstractmethod
    def _bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest (x, y)."""

    @abstractmethod
    def _holds(self, x: Floats, y: Floats) -> Bools:
        """Of shape (y, x). Both rise."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Oval(Outline):
    """An ellipse. Its first semi-axis lies `angle_rad` anticlockwise from up.

    The pixels of a circle of `hole_radius` are left out, with those on its edge.
    """

    centre: Floats
    radii: tuple[float, float]
    angle_rad: float = 0.0
    hole_radius: float = 0.0

    def _bounds(self) -> tuple[Floats, Floats]:
        (first, second), s, c = self.radii, sin(self.angle_rad), cos(self.angle_rad)
        reach = np.array([hypot(first * s, second * c), hypot(first * c, second * s)])
        return self.centre - reach, self.centre + reach

    def _holds(self, x: Floats, y: Floats) -> Bools:
        centre, radii = _single(self.centre), _single(np.maximum(self.radii, ON_EDGE))
        right, up = x - centre[0], y[:, np.newaxis] - centre[1]
        s, c = sin(self.angle_rad), cos(self.angle_rad)
        if min(abs(s), abs(c)) > ON_EDGE**2:
            along, across = (up * c - right * s) / radii[0], (up * s + right * c) / radii[1]
            return _single(along**2 + across**2) <= 1
        inside = _in_upright(right, up, *(radii if abs(c) > abs(s) else radii[::-1]))
        if hole := float(np.float32(self.hole_radius)):
            inside &= ~_in_upright(right, up, hole, hole)
        return inside


def _in_upright(right: Floats, up: Floats, height: float, width: float) -> Bools:
    """For these semi-axes. There is slack only along the rows, and it grows by powers of ten."""
    slack = 2 * ON_EDGE * 10 ** int(log10(2 * width))
    room = 1 - _single(up / height) ** 2
    return (room >= 0) & (np.abs(right) <= width * np.sqrt(np.abs(room)) + slack)


@dataclass(frozen=True, kw_only=True, eq=False)
class Polygon(Outline):
    """`corners` has a row (x, y) for each. Where it crosses itself, the even-odd rule holds."""

    corners: Floats

    def _bounds(self) -> tuple[Floats, Floats]:
        return self.corners.min(axis=0), self.corners.max(axis=0)

    def _holds(self, x: Floats, y: Floats) -> Bools:
        corners = _single(self.corners)
        ends = np.column_stack([corners, _snapped(corners[:, 1])])
        # Along a row, places count from the polygon's first column.
        place = x - max(self.bounding_box.ixmin, 0)
        slack = ON_EDGE * np.maximum(place, 1)
        inside, on_edge = np.zeros((2, len(y), len(x)), bool)
        for (x1, y1, row1), (x2, y2, row2) in zip(ends, np.roll(ends, 1, axis=0), strict=True):
            low, high = sorted((row1, row2))
            rows = slice(np.searchsorted(y, low), np.searchsorted(y, high, side="right"))
            if low == high:
                on_edge[rows] |= (x >= min(x1, x2) - slack) & (x <= max(x1, x2) + slack)
                continue
            heights = y[rows, np.newaxis]
            crossing = x1 + (heights - y1) * (x2 - x1) / (y2 - y1)
            inside[rows] ^= (heights < high) & (x < crossing)
            on_edge[rows] |= np.abs(x - crossing) <= slack
            # CASA rounds towards zero, so an edge just short of the first column takes it too.
            on_edge[rows] |= (place == 0) & (x - 1 < crossing) & (crossing < x)
        return inside | on_edge


def _single(values: Floats) -> Floats:
    return values.astype(np.float32).astype(float)


def _snapped(places: Floats) -> Floats:
    """With those that are on a pixel's centre, as near as CASA can tell, moved there."""
    whole = np.rint(places)
    return np.where(np.abs(places - whole) <= ON_EDGE * np.maximum(np.abs(whole), 1), whole, places)
