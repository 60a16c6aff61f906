"""Read a model of the sky, to be observed in a simulation, from a FITS image or cube."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log, pi, radians
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import SPECSYS, frame_of
from brfp_radio.io.images.reading import (
    channel_planes,
    check_spectral_axis,
    first_image,
    stated_channels,
)
from brfp_radio.measure.grid import Direction, Grid

logger = logging.getLogger(__name__)

MAX_SIDE = 16_384
STEEPEST = 10
# Pixels count as square and unrotated if they are so to this share of their side.
PIXEL_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class SkyModel:
    """Planes of brightness, in which rows run northward and columns westward.

    Attributes
    ----------
    planes : ndarray, shape (channels, ny, nx)
        May be mapped from a file. One plane serves any number of channels.
    polarised : mapping
        The same for any of Q, U and V.
    to_jy : float
        The factor that turns `planes` into Jy/pixel.
    offset_rad : (float, float)
        How far east and north of `centre` the pixel (ny // 2, nx // 2) lies.
    frequency_hz : ndarray, shape (channels,), or None
    """

    planes: Floats
    cell_rad: float
    to_jy: float = 1.0
    name: str = "model"
    centre: Direction | None = None
    offset_rad: tuple[float, float] = (0.0, 0.0)
    frequency_hz: Floats | None = None
    frame: str = "LSRK"
    rest_frequency_hz: float | None = None
    polarised: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        return Grid(ny=self.planes.shape[1], nx=self.planes.shape[2], cell_rad=self.cell_rad)


def read_sky(path: Path) -> SkyModel:
    """Read the first image in a FITS file."""
    with first_image(path, f"cannot use {path} as a sky: ") as (image, wcs, _):
        if max(image.shape[-2:]) > MAX_SIDE:
            raise InputError(f"it is over {MAX_SIDE:,} pixels wide, the limit")
        return _sky(image.data, image.header, wcs)


def read_index(path: Path, sky: SkyModel) -> Floats:
    """A map of the spectral index, whose pixels are the sky's. Blank ones are taken as flat."""
    with first_image(path, f"cannot use {path} as a spectral index: ") as (image, wcs, _):
        steps_rad, plane = _pixel_steps(wcs, image.header), channel_planes(image.data, -1)[0]
        if (
            plane.shape != sky.grid.shape
            or abs(abs(steps_rad[1]) / sky.cell_rad - 1) > PIXEL_TOLERANCE
        ):
            raise InputError("its pixels are not the sky's; regrid it")
        plane = np.nan_to_num(plane.astype(float))
        if np.abs(plane).max() > STEEPEST:
            raise InputError(f"its values must lie between -{STEEPEST} and {STEEPEST}")
        return np.flip(plane, tuple(1 - np.flatnonzero(steps_rad * [-1, 1] < 0)))


def _sky(data: Floats, header: fits.Header, wcs: Any) -> SkyModel:
    steps_rad = _pixel_steps(wcs, header)
    stokes = {name: _planes(data, wcs, at) for name, at in _stokes_places(data, wcs).items()}
    planes = stokes["I"]
    centre_pixel = np.array(planes.shape[:0:-1]) // 2
    reference = wcs.wcs.crpix[:2] - 1
    for axis in np.flatnonzero(steps_rad * [-1, 1] < 0).tolist():
        stokes = {name: np.flip(each, 2 - axis) for name, each in stokes.items()}
        reference[axis] = planes.shape[2 - axis] - 1 - reference[axis]
    if "CRPIX1" not in header:
        reference = centre_pixel
    cell_rad = float(abs(steps_rad[1]))
    west, north = (centre_pixel - reference) * cell_rad
    frequency_hz, frame = stated_channels(header, wcs, len(planes))
    if frame and frame not in SPECSYS:
        raise InputError(f"its SPECSYS is {frame!r}; use one of {', '.join(SPECSYS.values())}")
    if "beam" in str(header.get("BUNIT")).lower():
        logger.warning("The sky is in Jy/beam, so it is blurred already; the array blurs it again")
    return SkyModel(
        planes=stokes.pop("I"),
        polarised=stokes,
        cell_rad=cell_rad,
        to_jy=jy_per_unit(header, cell_rad, frequency_hz),
        name=str(header.get("OBJECT") or "").strip() or "model",
        centre=_centre(wcs),
        offset_rad=(-west, north),
        frequency_hz=frequency_hz,
        frame=frame or "LSRK",
        rest_frequency_hz=wcs.wcs.restfrq or None,
    )


def _pixel_steps(wcs: Any, header: fits.Header) -> Floats:
    """The eastward step from column to column, and the northward step from row to row."""
    if not {"CDELT1", "CD1_1", "CD1_2"} & {*header}:
        raise InputError("it gives no pixel size; set CDELT1 and CDELT2, in degrees")
    if wcs.has_celestial and (wcs.wcs.lngtyp, wcs.wcs.lng, wcs.wcs.lat) != ("RA", 0, 1):
        raise InputError("its first two axes are not RA and Dec; regrid it")
    per_unit = [unit.to("rad") if str(unit) else radians(1) for unit in list(wcs.wcs.cunit)[:2]]
    matrix = wcs.pixel_scale_matrix[:2, :2] * np.array(per_unit)[:, None]
    side = abs(matrix[1, 1])
    if not side or np.abs(np.abs(matrix) - side * np.eye(2)).max() > PIXEL_TOLERANCE * side:
        raise InputError("its pixels are rotated or not square; regrid it with north up")
    return np.diag(matrix)


def _stokes_places(data: Floats, wcs: Any) -> dict[str, dict[int, int]]:
    """Each parameter's axis and index. A lone plane is I, and so is the first of several hands."""
    for axis in range(2, data.ndim):
        if wcs.wcs.ctype[axis] == "STOKES" and (count := data.shape[-1 - axis]) > 1:
            codes = np.rint(wcs.sub([axis + 1]).wcs_pix2world(np.arange(count), 0)[0]).tolist()
            places = {s: {axis: codes.index(n)} for n, s in enumerate("IQUV", 1) if n in codes}
            if places and "I" not in places:
                raise InputError("its Stokes planes lack I")
            return places or {"I": {axis: 0}}
    return {"I": {}}


def _planes(data: Floats, wcs: Any, at: Mapping[int, int]) -> Floats:
    check_spectral_axis(data.shape, wcs)
    planes = channel_planes(data, wcs.wcs.spec, at)
    if count := sum(np.count_nonzero(~np.isfinite(plane)) for plane in planes):
        raise InputError(f"{count:,} of its pixels are NaN or infinite; set blank pixels to zero")
    return planes


def _centre(wcs: Any) -> Direction | None:
    if not wcs.has_celestial:
        return None
    if (frame := frame_of(wcs)) is None:
        raise InputError(
            f"it is in {wcs.wcs.radesys} of the equinox {wcs.wcs.equinox:g}; regrid it to ICRS, "
            "J2000 or B1950"
        )
    ra, dec = map(radians, wcs.wcs.crval[:2])
    return Direction(ra_rad=ra, dec_rad=dec, frame=frame)


def jy_per_unit(header: fits.Header, cell_rad: float, frequency_hz: Floats | None) -> float:
    """Return the factor that turns an image's values into Jy/pixel."""
    from astropy import units

    written = str(header.get("BUNIT") or "").strip()
    if not written:
        logger.warning("The sky has no BUNIT: taking Jy/pixel")
        return 1.0
    tidied = written.lower() if written.isupper() and written != "K" else written
    unit = units.Unit(
        tidied.replace("jy", "Jy").replace("Pix", "pix").replace("Beam", "beam"),
        parse_strict="silent",
    )
    pixel = cell_rad**2 * units.sr
    if unit.is_equivalent("Jy/beam"):
        if not min(header.get("BMAJ", 0), header.get("BMIN", 0)) > 0:
            raise InputError("it is in Jy/beam but gives no beam; set BMAJ and BMIN, in degrees")
        beam = pi / (4 * log(2)) * header["BMAJ"] * header["BMIN"] * units.deg**2
        return float((unit * units.beam * pixel / beam).to_value("Jy"))
    if unit.is_equivalent("K") and frequency_hz is not None:
        rayleigh_jeans = units.brightness_temperature(frequency_hz.mean() * units.Hz)
        return float(unit.to("Jy/sr", equivalencies=rayleigh_jeans) * pixel.value)
    for target, factor in [("Jy/pixel", 1.0), ("Jy", 1.0), ("Jy/sr", pixel.value)]:
        if unit.is_equivalent(target):
            return float(unit.to(target) * factor)
    raise InputError(
        f"its BUNIT is {written!r}; use Jy/pixel, Jy/arcsec2, Jy/beam, or K with a frequency axis"
    )
