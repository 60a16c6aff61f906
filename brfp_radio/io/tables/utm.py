"""Universal Transverse Mercator coordinates, in which older antenna lists are given."""

from math import radians

import erfa
import numpy as np

from brfp_radio.arrays import Floats

# Equatorial radius in metres, inverse flattening, and the shift of the centre to ITRF.
DATUMS = {
    "WGS84": (6378137.0, 298.257223563, (0.0, 0.0, 0.0)),
    "NAD83": (6378137.0, 298.257222101, (0.0, 0.0, 0.0)),
    "NAD27": (6378206.4, 294.9786982, (-8.0, 160.0, 176.0)),
    "SAM56": (6378388.0, 297.0, (-288.0, 175.0, -376.0)),
    "ED50": (6378388.0, 297.0, (-87.0, -98.0, -121.0)),
}
CENTRAL_SCALE = 0.9996
FALSE_EASTING_M = 500e3
SOUTHERN_FALSE_NORTHING_M = 10e6


def utm_to_itrf(positions_m: Floats, zone: int, datum: str, *, southern: bool) -> Floats:
    """Convert rows of easting, northing and height, by Krüger's series to third order (1 mm)."""
    radius_m, inverse_flattening, shift_m = DATUMS[datum]
    n = 1 / (2 * inverse_flattening - 1)
    scale_m = CENTRAL_SCALE * radius_m / (1 + n) * (1 + n**2 / 4 + n**4 / 64)
    to_sphere = (n / 2 - 2 * n**2 / 3 + 37 * n**3 / 96, n**2 / 48 + n**3 / 15, 17 * n**3 / 480)
    to_geodetic = (2 * n - 2 * n**2 / 3 - 2 * n**3, 7 * n**2 / 3 - 8 * n**3 / 5, 56 * n**3 / 15)

    east_m, north_m, height_m = positions_m.T
    north_m = north_m - southern * SOUTHERN_FALSE_NORTHING_M
    plane = (north_m + 1j * (east_m - FALSE_EASTING_M)) / scale_m
    sphere = plane - sum(c * np.sin(2 * k * plane) for k, c in enumerate(to_sphere, 1))
    conformal = np.arcsin(np.sin(sphere.real) / np.cosh(sphere.imag))
    latitude = conformal + sum(c * np.sin(2 * k * conformal) for k, c in enumerate(to_geodetic, 1))
    longitude = radians(6 * zone - 183) + np.arctan2(np.sinh(sphere.imag), np.cos(sphere.real))
    return erfa.gd2gce(radius_m, 1 / inverse_flattening, longitude, latitude, height_m) + shift_m
