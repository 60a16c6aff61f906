"""An earlier model of the sky, from FITS or CASA, brought onto the image's pixels and channels."""

from math import radians, sqrt
from pathlib import Path

import numpy as np
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_area

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import pixels_in
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_wcs
from brfp_radio.io.images.other import as_fits
from brfp_radio.io.images.reading import (
    channel_planes,
    check_spectral_axis,
    first_image,
    stated_channels,
)
from brfp_radio.io.images.sky_model import jy_per_unit
from brfp_radio.io.spectral_frames import frame_factor


def read_start_model(
    path: Path, metadata: ImageMetadata, axis: SpectralAxis
) -> list[Floats | None]:
    """Return each channel's model in Jy/pixel, or None where it has none.

    A model of one plane serves every channel, and a cube's mean serves an image of one plane.
    """
    ours, shape = sky_wcs(metadata), metadata.grid.shape
    preface = f"cannot use --startmodel {path}: "
    with as_fits(path) as file, first_image(file, preface) as (image, theirs, _):
        if not (ours.has_celestial and (theirs.wcs.lng, theirs.wcs.lat) == (0, 1)):
            raise InputError("it and the data both need a position on the sky")
        check_spectral_axis(image.shape, theirs)
        planes = channel_planes(image.data, theirs.wcs.spec)
        frequency_hz, frame = stated_channels(image.header, theirs, len(planes))
        cell_rad = radians(sqrt(proj_plane_pixel_area(theirs.celestial)))
        to_jy = jy_per_unit(image.header, cell_rad, frequency_hz)

        def regridded(plane: Floats) -> Floats | None:
            if not (fluxes := to_jy * np.nan_to_num(plane)).any():
                return None
            fluxes = _regridded(fluxes, theirs.celestial, ours, shape)
            return fluxes.astype(np.float32) if fluxes.any() else None

        if len(planes) == 1 or axis.n_channels == 1 or frequency_hz is None:
            return [regridded(np.nansum(planes, axis=0) / len(planes))] * axis.n_channels
        frequency_hz = frequency_hz * frame_factor(frame, axis.frame, metadata.centre)
        distance = np.abs(axis.frequency_hz[:, None] - frequency_hz)
        reach = max(np.abs(np.diff(frequency_hz)).max(), abs(axis.step_hz))
        return [regridded(planes[x.argmin()]) if x.min() < reach else None for x in distance]


def _regridded(fluxes: Floats, old: WCS, new: WCS, shape: tuple[int, int]) -> Floats:
    """Return an image on other pixels, with its flux conserved.

    Wider pixels are sampled, and narrower ones are added into the pixel that holds their centre.
    """
    area = proj_plane_pixel_area(new) / proj_plane_pixel_area(old)
    result = np.zeros(shape)
    # Sampling would miss a point, or count it twice, unless the pixels are twice as wide.
    if area < 1 / 4:
        rows, columns = np.indices(shape).reshape(2, -1)
        source, is_inside = _nearest(pixels_in(old, new, columns, rows), fluxes.shape)
        result[rows[is_inside], columns[is_inside]] = area * fluxes[source]
    else:
        rows, columns = np.nonzero(fluxes)
        target, is_inside = _nearest(pixels_in(new, old, columns, rows), shape)
        np.add.at(result, target, fluxes[rows[is_inside], columns[is_inside]])
    return result


def _nearest(
    places: tuple[Floats, Floats], shape: tuple[int, ...]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the rows and columns of the places (x, y) that lie in an image, and which do."""
    at = np.rint(np.nan_to_num(places[::-1], nan=-1))
    is_inside = (at.min(axis=0, initial=0) >= 0) & (at[0] < shape[0]) & (at[1] < shape[1])
    return tuple(at[:, is_inside].astype(int)), is_inside
