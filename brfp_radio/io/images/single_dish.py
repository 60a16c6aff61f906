"""Read a single-dish image or cube from FITS: its pixels near a field, in Jy/beam.

Errors say what is wrong with "it"; the caller names the file.
"""

import logging
import re
from dataclasses import dataclass, replace
from math import radians
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import ASTROPY_FRAMES, axes_in, frame_of
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.images.reading import (
    channel_planes,
    check_spectral_axis,
    first_image,
    stated_channels,
)
from brfp_radio.io.spectral_frames import frame_factor
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Direction, Grid
from brfp_radio.quantities import format_angle

logger = logging.getLogger(__name__)

# Pixels are kept this many beams beyond the field, for the sky there and for the noise.
MARGIN_BEAMS = 3.0
# A continuum image may lie this share of its frequency outside the band.
FREQUENCY_TOLERANCE = 0.01
# A channel needs this share of its width covered, by channels at most so many times as wide.
LEAST_COVERED, COARSEST_CHANNEL = 0.5, 1.5
_UNIT = re.compile(r"(m|u|)(?:(k)(?:\(?t_?mb\)?)?|jy(?:/beam|\.?beam\^?-1))")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6}


@dataclass(frozen=True, kw_only=True, eq=False)
class DishPlane:
    """Pixels in Jy/beam, NaN where blank."""

    values: Floats
    beam: Beam
    jy_per_kelvin: float


@dataclass(frozen=True, kw_only=True, eq=False)
class DishFile:
    """The part of a file that lies near the field.

    Attributes
    ----------
    values : ndarray, shape (channels, ny, nx)
        In kelvin if `in_kelvin`, else in Jy/beam.
    position_rad : ndarray, shape (ny, nx, 2)
        Each pixel's direction cosines (north, east) from the phase centre.
    beams : tuple of Beam
        One for each channel.
    frequency_hz : ndarray, shape (channels,), or None
    frame : str
        Of the frequencies, as CASA names it; "" if the file does not say.
    centre : Direction
        The phase centre, toward which the frequencies are converted to another frame.
    """

    values: Floats
    in_kelvin: bool
    position_rad: Floats
    beams: tuple[Beam, ...]
    frequency_hz: Floats | None
    frame: str
    centre: Direction

    def planes(self, spectral: SpectralAxis) -> list[DishPlane | None]:
        """The mean over each channel of `spectral`; None where the file is blank or ends."""
        wanted = spectral.frequency_hz
        if len(self.values) == 1:
            self._check_continuum(spectral)
            return [self._plane(np.ones(1), spectral.first_hz)]
        assert self.frequency_hz is not None
        ours = self.frequency_hz * frame_factor(self.frame, spectral.frame, self.centre)
        width = np.abs(spectral.step_at(wanted))
        own_width = np.abs(np.gradient(ours))
        lower = np.maximum(ours - own_width / 2, (wanted - width / 2)[:, None])
        upper = np.minimum(ours + own_width / 2, (wanted + width / 2)[:, None])
        shares = np.maximum(upper - lower, 0) / width[:, None]
        if not (shares.sum(axis=1) > LEAST_COVERED).any():
            raise InputError(
                f"it covers {_span(ours)}, but the image "
                f"{_span(np.array([wanted - width / 2, wanted + width / 2]))}"
            )
        if self.frame in ("TOPO", "GEO"):
            logger.warning(
                "The single dish's channels are in %s, and so match the image's only if both were "
                "observed at the same time of year",
                self.frame,
            )
        if own_width.max() > COARSEST_CHANNEL * width.max():
            raise InputError(
                f"its channels are {own_width.max() / width.max():.3g} times as wide as the "
                f"image's; use --width {own_width.max() / 1e6:.6g}MHz"
            )
        return [self._plane(row, at) for row, at in zip(shares, wanted, strict=True)]

    def _check_continuum(self, spectral: SpectralAxis) -> None:
        if spectral.n_channels > 1:
            raise InputError("it has one plane, and a cube needs a single-dish cube")
        if self.frequency_hz is None:
            logger.warning("The single-dish image gives no frequency: taking that of the image")
            return
        reach = abs(spectral.step_hz) / 2 + FREQUENCY_TOLERANCE * spectral.first_hz
        if abs(self.frequency_hz[0] - spectral.first_hz) > reach:
            raise InputError(
                f"it is at {_span(self.frequency_hz)}, but the visibilities at "
                f"{spectral.first_hz / 1e9:.6g} GHz; scale it to that frequency, and say so in "
                "its header"
            )

    def _plane(self, shares: Floats, frequency_hz: float) -> DishPlane | None:
        used = [k for k in np.flatnonzero(shares > 1e-3) if np.isfinite(self.values[k]).any()]
        if shares[used].sum() <= LEAST_COVERED:
            return None
        beam = self.beams[used[len(used) // 2]]
        if self.frequency_hz is not None:
            frequency_hz = float(np.average(self.frequency_hz[used], weights=shares[used]))
        jy_per_kelvin = beam.jy_per_kelvin(frequency_hz)
        values = np.average(self.values[used], axis=0, weights=shares[used])
        values *= jy_per_kelvin if self.in_kelvin else 1.0
        return DishPlane(values=values, beam=beam, jy_per_kelvin=jy_per_kelvin)


def read_single_dish(path: Path, centre: Direction, grid: Grid) -> DishFile:
    """Read the first image of a FITS file, around a field. Of several Stokes planes, I."""
    with first_image(path) as (image, wcs, beam_table):
        header = image.header
        factor, in_kelvin = _unit(header)
        if not wcs.has_celestial or {wcs.wcs.lng, wcs.wcs.lat} != {0, 1}:
            raise InputError("its first two axes are not coordinates on the sky")
        planes = _stokes_i(image.data, wcs)
        beams = _beams(header, beam_table, len(planes))
        sky = _Placement(wcs.celestial, centre)
        rows, columns = sky.near(grid, MARGIN_BEAMS * beams[0].major_rad, planes.shape[1:])
        values = factor * np.array(planes[:, rows, columns], dtype=float)
        position_rad = sky.positions(*np.mgrid[rows, columns])
        if not np.isfinite(position_rad).all():
            raise InputError("some of its pixels near the field are not on the sky; regrid it")
        pixel_rad = float(np.hypot(*(position_rad[1, 1] - position_rad[0, 0]))) / np.sqrt(2)
        if not pixel_rad / 2 < beams[0].minor_rad < 1000 * pixel_rad:
            raise InputError(
                f"its beam, {format_angle(beams[0].minor_rad)}, does not suit its pixels of "
                f"{format_angle(pixel_rad)}; BMAJ and BMIN must be in degrees"
            )
        frequency_hz, frame = stated_channels(header, wcs, len(planes))
        if frequency_hz is None and (rest := wcs.wcs.restfrq):
            frequency_hz = np.array([rest])
        if frequency_hz is None and in_kelvin:
            raise InputError("it is in K but gives no frequency; set RESTFRQ, in Hz")
        turn = sky.north_angle(rows.start, columns.start)
        return DishFile(
            values=np.where(np.isfinite(values), values, np.nan),
            in_kelvin=in_kelvin,
            position_rad=position_rad,
            beams=tuple(replace(beam, angle_rad=beam.angle_rad + turn) for beam in beams),
            frequency_hz=frequency_hz,
            frame=frame,
            centre=centre,
        )


def _unit(header: fits.Header) -> tuple[float, bool]:
    """The factor that turns the file's unit into K or Jy/beam, and whether it is K."""
    written = str(header.get("BUNIT") or "").strip()
    match = _UNIT.fullmatch(written.replace(" ", "").lower())
    # A capital M is mega, or milli in a header of capitals: too ambiguous to guess.
    if match is None or written.startswith("M"):
        has = f"its BUNIT is {written!r}" if written else "it has no BUNIT"
        raise InputError(f"{has}; convert it to Jy/beam, or to K of main-beam temperature")
    return _PREFIXES[match[1]], bool(match[2])


def _stokes_i(data: Floats, wcs: Any) -> Floats:
    """The planes (channels, ny, nx), still mapped from the file."""
    for axis in range(data.ndim - 1, 1, -1):
        if wcs.wcs.ctype[axis] == "STOKES":
            first = round(wcs.wcs.crval[axis] + (1 - wcs.wcs.crpix[axis]) * wcs.wcs.cdelt[axis])
            if first > 1:
                raise InputError("its first Stokes plane is not I")
    check_spectral_axis(data.shape, wcs)
    return channel_planes(data, wcs.wcs.spec)


def _beams(header: fits.Header, table: Any, count: int) -> list[Beam]:
    if table is not None and "BMAJ" not in header:
        rows = table.data[table.data["POL"] == 0]
        rows = rows[np.argsort(rows["CHAN"])]
        sizes = np.column_stack([rows["BMAJ"] / 3600, rows["BMIN"] / 3600, rows["BPA"]])
    else:
        major = header.get("BMAJ", 0.0)
        sizes = np.tile([major, header.get("BMIN", major), header.get("BPA", 0.0)], (count, 1))
    if len(sizes) != count or sizes.dtype.kind not in "fi" or not (sizes[:, :2] > 0).all():
        raise InputError("it gives no beam; set BMAJ and BMIN, in degrees")
    return [Beam.from_axes(*map(radians, size)) for size in sizes.tolist()]


class _Placement:
    """Where a file's pixels lie about the phase centre, whatever its frame and projection."""

    def __init__(self, wcs: Any, centre: Direction) -> None:
        # astropy converts only from a frame in which we cannot image.
        frame = frame_of(wcs) or centre.frame
        self._wcs, self._frame, self._axes = wcs, ASTROPY_FRAMES[frame], axes_in(frame, centre)

    def positions(self, rows: Any, columns: Any) -> Floats:
        """Direction cosines (north, east), along a new last axis."""
        return self._cosines(self._wcs.pixel_to_world(columns, rows))[..., 1::-1]

    def north_angle(self, row: int, column: int) -> float:
        """The position angle of the north of the file's frame."""
        from astropy import units

        place = self._wcs.pixel_to_world(column, row)
        northward = place.directional_offset_by(0 * units.deg, 1 * units.arcsec)
        east, north, _ = self._cosines(northward) - self._cosines(place)
        return float(np.arctan2(east, north))

    def near(self, grid: Grid, margin_rad: float, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """The rows and columns that hold the field and a margin."""
        from astropy.coordinates import SkyCoord

        corners = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
        cosines = corners * (np.array([grid.nx, grid.ny]) * grid.cell_rad / 2 + margin_rad)
        x, y, z = (np.column_stack([cosines, np.ones(4)]) @ self._axes).T
        world = SkyCoord(
            np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad", frame=self._frame
        )
        pixels = np.array(self._wcs.world_to_pixel(world))[::-1]
        first = np.clip(np.floor(pixels.min(axis=1)), 0, shape)
        last = np.clip(np.ceil(pixels.max(axis=1)) + 1, 0, shape)
        if not (last - first > 1).all():
            middle = self._cosines(self._wcs.pixel_to_world(shape[1] // 2, shape[0] // 2))
            away = format_angle(float(np.arctan2(np.hypot(*middle[:2]), middle[2])))
            raise InputError(f"it does not overlap the field: its centre lies {away} away")
        return slice(int(first[0]), int(last[0])), slice(int(first[1]), int(last[1]))

    def _cosines(self, places: Any) -> Floats:
        vectors = places.transform_to(self._frame, merge_attributes=False).cartesian.xyz.value
        return np.moveaxis(vectors, 0, -1) @ self._axes.T


def _span(frequency_hz: Floats) -> str:
    low, high = frequency_hz.min() / 1e9, frequency_hz.max() / 1e9
    return f"{low:.6g} GHz" if low == high else f"{low:.8g} to {high:.8g} GHz"
