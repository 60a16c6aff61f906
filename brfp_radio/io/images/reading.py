"""What the readers of other programs' FITS images share. Errors say what is wrong with "it"."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError


@contextmanager
def first_image(path: Path, preface: str = "") -> Iterator[tuple[Any, Any, Any]]:
    """A file's first image, its WCS, and its table of beams or None.

    Whatever the file makes fail within the block becomes an InputError that starts with `preface`.
    """
    from astropy.wcs import WCS

    try:
        # astropy warns of each keyword that it mends, and real files have many.
        with warnings.catch_warnings(action="ignore"), fits.open(path) as units:
            images = (unit for unit in units if unit.is_image and len(unit.shape) >= 2)
            if (image := next((unit for unit in images if all(unit.shape)), None)) is None:
                raise InputError("it holds no image")
            wcs = WCS(image.header, naxis=list(range(1, len(image.shape) + 1)))
            yield image, wcs, next((unit for unit in units if unit.name == "BEAMS"), None)
    except (OSError, ValueError, TypeError, EOFError, LookupError) as error:
        reason = str(getattr(error, "strerror", None) or error).strip()
        is_malformed = isinstance(error, OSError | EOFError) and not getattr(error, "errno", None)
        if is_malformed or "buffer" in reason:
            reason = "it is not a FITS file, or is cut short (CASA's exportfits makes one)"
        raise InputError(preface + reason.splitlines()[-1]) from None


def channel_planes(data: Floats, spectral_axis: int, at: Mapping[int, int] | None = None) -> Floats:
    """A view (channels, ny, nx) of an image. Other axes are `at` an index, or their first."""
    chosen: dict[int, int | slice] = {**(at or {}), spectral_axis: slice(None)}
    index = [chosen.get(axis, 0) for axis in range(data.ndim - 1, 1, -1)]
    return data[tuple(index)].reshape(-1, *data.shape[-2:])


def channel_frequencies(wcs: Any, count: int) -> Floats | None:
    """The frequency of each of an image's planes; None if it has no spectral axis."""
    if wcs.wcs.spec < 0:
        return None
    axis = wcs.sub([wcs.wcs.spec + 1])
    if not axis.wcs.ctype[0].startswith("FREQ"):
        if axis.wcs.ctype[0].startswith(("V", "Z")) and not (axis.wcs.restfrq or axis.wcs.restwav):
            raise InputError("it has a velocity axis but no rest frequency; set RESTFRQ, in Hz")
        axis.wcs.sptr("FREQ-???")
    return axis.wcs_pix2world(np.arange(count), 0)[0]
