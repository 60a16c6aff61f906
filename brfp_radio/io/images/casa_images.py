"""CASA's own images, made from our FITS files."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.casa import import_casa

if TYPE_CHECKING:
    from brfp_radio.io.images.mask import Masks


def write_casa_image(
    path: Path, source: Path, pb: Path | None = None, least_pb: float | None = None
) -> None:
    """Copy a FITS image, masked where the primary beam `pb` is not above any given level."""

    def make(copy: Path) -> None:
        shutil.copyfile(source, copy)
        if pb and least_pb is not None:
            with fits.open(copy, mode="update") as image, fits.open(pb) as beam:
                levels = _planes(beam)
                for number, plane in enumerate(_planes(image)):
                    plane[~(levels[number % len(levels)] > least_pb)] = np.nan

    _convert(path, make)


def write_casa_mask(path: Path, like: Path, masks: "Masks") -> None:
    """Write each channel's mask, with the axes of a FITS image."""

    def make(copy: Path) -> None:
        with fits.open(shutil.copyfile(like, copy), mode="update") as image:
            for number, plane in enumerate(_planes(image)):
                plane[:] = masks[number % len(masks.of_channel)]

    _convert(path, make)


def write_weight_sums(path: Path, like: Path, sums: Floats) -> None:
    """Write an image of one pixel for each channel and Stokes parameter of a FITS image."""
    header = fits.getheader(like)
    header["PRODUCT"] = "sumwt"
    shape = [header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 2, -1)]
    pixels = np.broadcast_to(sums, shape or 1).reshape(*shape, 1, 1).astype(np.float32)
    _convert(path, lambda copy: fits.writeto(copy, pixels, header))


def _convert(path: Path, make: Callable[[Path], None]) -> None:
    """Turn the FITS file that `make` writes into a CASA image, with tclean's order of axes."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        # CASA reads a name as an expression unless it is plain, so it never sees the user's.
        make(copy := Path(scratch, "copy.fits"))
        header = fits.getheader(copy)
        if "CRVAL3" in header and "RESTFRQ" not in header:
            # As tclean does. Without one, exportfits leaves the spectral frame out.
            fits.setval(copy, "RESTFRQ", value=header["CRVAL3"])
        image = import_casa().image()
        try:
            image.fromfits(str(Path(scratch, "whole")), str(copy), zeroblanks=True)
            order = "0132" if len(image.shape()) == 4 else "01"
            image.transpose(str(Path(scratch, "turned")), order).done()
        finally:
            image.done()
        Path(scratch, "turned").rename(path)


def _planes(units: fits.HDUList) -> Floats:
    return units[0].data.reshape(-1, *units[0].shape[-2:])
