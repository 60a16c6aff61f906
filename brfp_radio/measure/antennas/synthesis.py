"""Antenna layouts, and the baselines that the turning Earth makes of them."""

from dataclasses import dataclass
from math import radians, tau

import erfa
import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.measure.grid import Direction
from brfp_radio.measure.phase import axes_at

DAY_S = 86_400.0
SIDEREAL_DAY_S = 86_164.0905
# Simulations are dated 1 July 2024 (as MJD in seconds), so that a seed fixes the whole file.
EPOCH_S = 60_492 * DAY_S
# UTC stands in for UT1, which would need a downloaded table. Under 0.9 s apart, they turn a
# baseline by less than 7e-5 of its length.
TT_MINUS_UTC_S = 69.184


@dataclass(frozen=True, kw_only=True)
class Site:
    """A place on the WGS84 ellipsoid."""

    longitude_rad: float
    latitude_rad: float
    height_m: float = 0.0

    @classmethod
    def from_degrees(cls, longitude: float, latitude: float, height_m: float = 0.0) -> "Site":
        return cls(
            longitude_rad=radians(longitude), latitude_rad=radians(latitude), height_m=height_m
        )

    @classmethod
    def from_itrf(cls, position_m: Floats) -> "Site":
        longitude, latitude, height = map(float, erfa.gc2gd(erfa.WGS84, position_m))
        return cls(longitude_rad=longitude, latitude_rad=latitude, height_m=height)

    @property
    def itrf_m(self) -> Floats:
        return erfa.gd2gc(erfa.WGS84, self.longitude_rad, self.latitude_rad, self.height_m)

    @property
    def axes(self) -> Floats:
        """Rows are the unit vectors east, north and up, in ITRF."""
        zenith = Direction(ra_rad=self.longitude_rad, dec_rad=self.latitude_rad, frame="ICRS")
        return axes_at(zenith)


ALMA = Site.from_degrees(-67.754929, -23.022886, 5056.8)


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """The antennas of an array.

    Attributes
    ----------
    itrf_m : ndarray, shape (antennas, 3)
        Earth-centred positions.
    diameter_m : ndarray, shape (antennas,)
    names, pads : tuple of str
        One for each antenna; left empty, they are numbered.
    """

    itrf_m: Floats
    diameter_m: Floats
    telescope: str = "ALMA"
    names: tuple[str, ...] = ()
    pads: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.itrf_m)
        if count < 2:
            raise InputError(f"an interferometer needs two antennas or more, got {count}")
        if not self.names:
            object.__setattr__(self, "names", tuple(f"A{i:02d}" for i in range(count)))
        if not self.pads:
            object.__setattr__(self, "pads", tuple(f"P{i:02d}" for i in range(count)))
        if {len(self.diameter_m), len(self.names), len(self.pads)} != {count}:
            raise ValueError(f"each of the {count} antennas needs a diameter, a name and a pad")

    @classmethod
    def from_local(
        cls, east_north_up_m: Floats, diameter_m: Floats | float = 12.0, telescope: str = "ALMA"
    ) -> "Layout":
        """Place offsets of shape (antennas, 3) in the plane tangent at ALMA's site."""
        itrf_m = ALMA.itrf_m + np.asarray(east_north_up_m) @ ALMA.axes
        return cls(itrf_m=itrf_m, diameter_m=np.full(len(itrf_m), diameter_m), telescope=telescope)

    @property
    def site(self) -> Site:
        """The centre of the array."""
        return Site.from_itrf(self.itrf_m.mean(axis=0))

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """The first and the second antenna of each baseline."""
        first, second = np.triu_indices(len(self.itrf_m), 1)
        return first, second


def baseline_uvw(layout: Layout, direction: Direction, time_s: Floats) -> Floats:
    """uvw in metres, of shape (times, baselines, 3): first antenna minus second, as CASA."""
    to_uvw = _sky_to_earth(time_s) @ axes_at(direction).T
    antennas = (layout.itrf_m - layout.itrf_m.mean(axis=0)) @ to_uvw
    first, second = layout.pairs
    return antennas[:, first] - antennas[:, second]


def elevation_rad(site: Site, direction: Direction, time_s: Floats) -> Floats:
    """The height of `direction` above the horizon at each time, without refraction."""
    return np.arcsin(np.clip(_earth_fixed(direction, time_s) @ site.axes[2], -1, 1))


def transit_time_s(site: Site, direction: Direction) -> float:
    """When `direction` first crosses the meridian after `EPOCH_S`, as MJD in seconds."""
    x, y, _ = _earth_fixed(direction, np.array([EPOCH_S]))[0]
    turns = (np.arctan2(y, x) - site.longitude_rad) / tau % 1
    return EPOCH_S + float(turns) * SIDEREAL_DAY_S


def _earth_fixed(direction: Direction, time_s: Floats) -> Floats:
    return _sky_to_earth(time_s) @ axes_at(direction)[2]


def _sky_to_earth(time_s: Floats) -> Floats:
    """Precession, nutation and rotation: one matrix for each time."""
    day = np.asarray(time_s) / DAY_S
    return erfa.c2t00b(erfa.DJM0, day + TT_MINUS_UTC_S / DAY_S, erfa.DJM0, day, 0.0, 0.0)
