"""The radial profile of a thin disc, with errors from the full covariance."""

import logging
from dataclasses import dataclass, replace
from math import ceil, cos, radians, sin

import numpy as np
from astropy.table import Table
from scipy import sparse

from brfp_radio.arrays import Bools, Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import position_in
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.measure.phase import axes_at
from brfp_radio.quantities import format_angle, parse_angle, unit_of
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.plane import Plane
from brfp_radio.results.provenance import beam_from
from brfp_radio.settings.keywords import as_text
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.profile import NOT_A_CUBE, ProfileSettings

logger = logging.getLogger(__name__)

# A pixel is shared among rings by this many points a side.
SUBPIXELS = 5
MAX_RINGS = 2000
RINGS_PER_BEAM = 3
# By default the rings reach this many beams beyond the last emission of this significance.
MARGIN_BEAMS, EMISSION_SIGMAS = 3.0, 3.0


@dataclass(frozen=True, kw_only=True)
class Disc:
    """A centre, as offsets from the image's, and a projection."""

    east_rad: float
    north_rad: float
    inclination_rad: float
    pa_rad: float

    def radius(self, east_rad: Floats, north_rad: Floats) -> Floats:
        """The distance from the centre, in the plane of the disc."""
        east, north = east_rad - self.east_rad, north_rad - self.north_rad
        major = east * sin(self.pa_rad) + north * cos(self.pa_rad)
        minor = east * cos(self.pa_rad) - north * sin(self.pa_rad)
        return np.hypot(major, minor / cos(self.inclination_rad))


def line_profile(cube: Cube, settings: ProfileSettings) -> tuple[Plane, Table]:
    """The integrated map and its `radial_profile`, whose columns then hold a factor of km/s."""
    channels, summary = cube.channels_within(settings.velocity), cube.whole.summary
    plane, widths = cube.integrated(channels), cube.posterior.axis.width_km_s
    clean = np.zeros(plane.grid.shape)
    for channel, image in zip(channels, cube.planes("clean", channels), strict=True):
        if not (about := summary["channels"][channel])["blank"]:
            clean += widths[channel] * image * plane.beam.area_sr / beam_from(about["beam"]).area_sr
    std = plane.posterior.std(plane.beam.kernel(plane.grid.cell_rad))
    (low, high), peaks = cube.span_km_s(channels), cube.whole.images["peak-velocity"]
    plane.images.update({"clean": clean, "image-std": std})
    profile = radial_profile(
        plane, replace(settings, velocity=""), (peaks >= low) & (peaks <= high)
    )
    profile.rename_columns(
        profile.colnames, [n.replace("_jy", "_jy_km_s") for n in profile.colnames]
    )
    profile.meta["velocity_range_km_s"] = [low, high]
    return plane, profile


def radial_profile(plane: Plane, settings: ProfileSettings, also: Bools | bool = False) -> Table:
    """The mean brightness on the sky of each ring, and the flux within its outer edge.

    By default the rings cover the pixels that are significant, or `also` known to be.
    """
    if settings.velocity:
        raise InputError(NOT_A_CUBE)
    grid, correction = plane.grid, plane.correction(settings.pbcor)
    if settings.pa and settings.inclination % 180 == 0:
        warn_of_no_effect("pa", "on a disc that is face-on; give --inclination")
    disc = _disc(plane, settings)
    edges = _edges(plane, disc, settings, correction > 0, also)
    shares = _shares(plane, disc, edges) @ sparse.diags_array((correction > 0).ravel() * 1.0)
    filled = np.flatnonzero(shares.sum(axis=1))
    if not len(filled):
        raise InputError("no ring holds a pixel of the image; check --centre and --rmax")
    area = shares[filled].sum(axis=1) * (grid.cell_rad / ARCSEC) ** 2
    weights = sparse.csr_array(shares[filled] @ sparse.diags_array(correction.ravel()))
    flux, covariance = plane.sums(weights)
    clean = weights @ plane.images["clean"].ravel() / plane.beam_pixels
    columns = {
        "radius_arcsec": (edges[filled] + edges[filled + 1]) / 2 / ARCSEC,
        "brightness_jy_per_arcsec2": flux / area,
        "brightness_std_jy_per_arcsec2": np.sqrt(covariance.diagonal()) / area,
        "enclosed_flux_jy": flux.cumsum(),
        "enclosed_flux_std_jy": np.sqrt(covariance.cumsum(0).cumsum(1).diagonal()),
        "clean_jy_per_arcsec2": clean / area,
    }
    meta = {
        "centre_offset_arcsec": [disc.east_rad / ARCSEC, disc.north_rad / ARCSEC],
        "inclination_deg": settings.inclination,
        "pa_deg": settings.pa,
        "width_arcsec": edges[1] / ARCSEC,
        "pbcor": settings.pbcor and plane.has_primary_beam,
        "covariance": covariance / np.outer(area, area),
    }
    return Table(columns, meta=meta)


def _disc(plane: Plane, settings: ProfileSettings) -> Disc:
    east, north = centre_offsets(plane, settings.centre)
    tilt, turn = radians(settings.inclination), radians(settings.pa)
    return Disc(east_rad=east, north_rad=north, inclination_rad=tilt, pa_rad=turn)


def centre_offsets(plane: Plane, given: object) -> tuple[float, float]:
    """Of a --centre, which must lie on the image."""
    (east, north), grid = _centre(plane, given), plane.grid
    if abs(east) > grid.nx * grid.cell_rad / 2 or abs(north) > grid.ny * grid.cell_rad / 2:
        raise InputError(
            f"--centre is {format_angle(np.hypot(east, north))} from the image's, outside the image"
        )
    return east, north


def _centre(plane: Plane, given: object) -> tuple[float, float]:
    """Eastward and northward offsets, in radians."""
    text = as_text(given, "--centre")
    if not text:
        return 0.0, 0.0
    words = text.split(",") if "," in text else text.split()
    if len(words) == 2 and all(unit_of(word) in ("", "arcsec", "mas", "arcmin") for word in words):
        with_units = (word if unit_of(word) else word + "arcsec" for word in words)
        try:
            east, north = (parse_angle(word, "--centre") for word in with_units)
        except InputError:
            pass
        else:
            return east, north
    origin = plane.metadata.centre
    if (direction := position_in(origin.frame if origin else "ICRS", text)) is None:
        raise InputError(
            f"cannot read --centre {text!r}; give arcsec east and north, '0.1,-0.05', or a "
            "position in ICRS, J2000, B1950 or GALACTIC: 'ICRS 15h56m41.9 -42d19m23.3'"
        )
    if origin is None:
        raise InputError("these data give no position on the sky; give --centre as offsets")
    east, north, ahead = axes_at(origin) @ axes_at(direction)[2]
    if ahead <= 0:
        raise InputError(f"--centre {text!r} is on the far side of the sky")
    return float(east), float(north)


def _edges(
    plane: Plane, disc: Disc, settings: ProfileSettings, usable: Bools, also: Bools | bool
) -> Floats:
    grid, beam_rad = plane.grid, plane.beam.width_rad
    radius = disc.radius(grid.east_rad, grid.north_rad[:, None])
    beyond = np.pad(~usable[1:-1, 1:-1], 1, constant_values=True)
    whole_rad = float(radius[beyond].min())
    width = settings.width_rad or max(
        float(f"{beam_rad / RINGS_PER_BEAM / ARCSEC:.2g}") * ARCSEC, grid.cell_rad
    )
    if settings.rmax_rad is None:
        is_bright = np.abs(plane.images["image"]) > EMISSION_SIGMAS * plane.images["image-std"]
        reach = radius[is_bright | also].max(initial=2 * beam_rad)
        count = max(int(min(reach + MARGIN_BEAMS * beam_rad, whole_rad) / width), 1)
    else:
        count = ceil(min(settings.rmax_rad, radius.max()) / width - 1e-9)
    if count > MAX_RINGS:
        raise InputError(f"that makes {count:,} rings, of at most {MAX_RINGS:,}; raise --width")
    if count * width > whole_rad + grid.cell_rad:
        logger.warning(
            "Rings beyond %s leave the image or --pblimit, and average only the part inside",
            format_angle(whole_rad),
        )
    return width * np.arange(count + 1)


def _shares(plane: Plane, disc: Disc, edges: Floats) -> sparse.csr_array:
    """The share of each pixel (a column) that lies in each ring (a row)."""
    grid, count = plane.grid, len(edges) - 1
    margin = grid.cell_rad / abs(cos(disc.inclination_rad))
    near = np.flatnonzero(disc.radius(grid.east_rad, grid.north_rad[:, None]) < edges[-1] + margin)
    east, north = grid.east_rad[near % grid.nx], grid.north_rad[near // grid.nx]
    offsets = ((np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5) * grid.cell_rad
    shares = sparse.csr_array((count, grid.ny * grid.nx))
    for eastward in offsets:
        ring = (disc.radius(east + eastward, north + offsets[:, None]) / edges[1]).astype(int)
        inside = ring < count
        where = ring[inside], np.broadcast_to(near, ring.shape)[inside]
        shares += sparse.csr_array((np.full(inside.sum(), SUBPIXELS**-2), where), shares.shape)
    return shares
