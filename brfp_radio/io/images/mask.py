"""Where the user says that emission may be: regions, or a mask image from FITS or CASA."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.wcs import WCS

from brfp_radio.arrays import Bools, Floats, Ints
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
from brfp_radio.io.regions.apertures import apertures_of
from brfp_radio.io.spectral_frames import frame_factor
from brfp_radio.io.tables.text import first_bytes
from brfp_radio.measure.grid import Direction

# How a FITS file starts: plain, or gzipped.
FITS_STARTS = (b"SIMPLE  =", b"\x1f\x8b")


@dataclass(frozen=True, eq=False)
class Masks:
    """Planes on the image's grid, and the index of each channel's own."""

    planes: Bools
    of_channel: Ints

    def __getitem__(self, channel: int) -> Bools:
        return self.planes[self.of_channel[channel]]


def read_masks(given: str, path: Path | None, metadata: ImageMetadata, axis: SpectralAxis) -> Masks:
    """For an image with these channels. `given` names the file `path`, or is regions' text."""
    wcs, shape = sky_wcs(metadata), metadata.grid.shape
    if path and (path.is_dir() or first_bytes(path, 9, "the mask ").startswith(FITS_STARTS)):
        masks = _of_image(path, wcs, shape, axis, metadata.centre)
    else:
        masks = Masks(_of_regions(given, wcs, shape)[None], np.zeros(axis.n_channels, int))
    if not masks.planes[np.unique(masks.of_channel)].any():
        raise InputError("--mask covers no pixel of the image; check its coordinates and frame")
    return masks


def _of_regions(given: str, wcs: WCS, shape: tuple[int, int]) -> Bools:
    """The pixels that any region touches."""
    mask = np.zeros(shape, bool)
    for each in apertures_of(given, wcs, shape):
        if each.cover is None:
            raise InputError(f"--mask has a point, {each.name!r}; draw a circle around it instead")
        mask[each.box] |= each.cover > 0
    return mask


def _of_image(
    path: Path, wcs: WCS, shape: tuple[int, int], axis: SpectralAxis, centre: Direction | None
) -> Masks:
    """A single plane takes all the channels of a cube's mask together."""
    with as_fits(path) as file, first_image(file, f"cannot use --mask {path}: ") as (image, own, _):
        check_spectral_axis(image.shape, own)
        planes, wanted_hz = channel_planes(image.data, own.wcs.spec), axis.frequency_hz
        rows, columns, is_inside = _their_pixels(own, planes.shape[1:], wcs, shape)
        masks = np.array([_is_set(each[rows, columns]) & is_inside for each in planes])
        if len(planes) == 1 or len(wanted_hz) == 1:
            return Masks(masks.max(axis=0, keepdims=True), np.zeros(len(wanted_hz), int))
        theirs, frame = stated_channels(image.header, own, len(planes))
        assert theirs is not None
        theirs = theirs * frame_factor(frame, axis.frame, centre)
        distance = np.abs(wanted_hz[:, None] - theirs)
        if len(beyond := wanted_hz[distance.min(axis=1) > np.abs(np.diff(theirs)).max()]):
            raise InputError(
                f"it has no channel at {beyond[0] / 1e9:.9g} GHz; image fewer channels, "
                "or give a mask of one plane"
            )
        return Masks(masks, distance.argmin(axis=1))


def _is_set(values: Floats) -> Bools:
    values = np.nan_to_num(values)
    # An image of the sky, given by mistake, would admit every pixel.
    if (values < 0).any() or (values != np.rint(values)).any():
        raise InputError("it is not a mask, which has 1 where emission may be and 0 elsewhere")
    return values > 0


def _their_pixels(
    theirs: WCS, their_shape: tuple[int, ...], ours: WCS, shape: tuple[int, int]
) -> tuple[Ints, Ints, Bools]:
    """The row and column of the mask under each of our pixels, and whether there is one."""
    at = np.indices(shape)
    if theirs.has_celestial and ours.has_celestial:
        if (theirs.wcs.lng, theirs.wcs.lat) != (0, 1):
            raise InputError("its first two axes are not on the sky")
        places = pixels_in(theirs.celestial, ours, at[1], at[0])
        at = np.rint(np.clip(np.nan_to_num(places[::-1], nan=-1), -1, max(their_shape))).astype(int)
    elif their_shape != shape:
        raise InputError(
            f"with no position on the sky, it must have the image's {shape[1]} × {shape[0]} pixels"
        )
    is_inside = (at.min(axis=0) >= 0) & (at[0] < their_shape[0]) & (at[1] < their_shape[1])
    return at[0] * is_inside, at[1] * is_inside, is_inside
