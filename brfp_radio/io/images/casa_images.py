"""CASA's own images, made from our FITS files."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from brfp_radio.io.casa import import_casa


def write_casa_image(path: Path, source: Path, pb: Path, least_pb: float) -> None:
    """Copy a FITS image, with tclean's order of axes and masked where `pb` is not above a level."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        # CASA reads a name as an expression unless it is plain, so it never sees the user's.
        copy = shutil.copyfile(source, Path(scratch, "copy.fits"))
        header = fits.getheader(copy)
        if "CRVAL3" in header and "RESTFRQ" not in header:
            # As tclean does. Without one, exportfits leaves the spectral frame out.
            fits.setval(copy, "RESTFRQ", value=header["CRVAL3"])
        if least_pb > 0:
            _blank(copy, pb, least_pb)
        image = import_casa().image()
        try:
            image.fromfits(str(Path(scratch, "whole")), str(copy), zeroblanks=True)
            order = "0132" if len(image.shape()) == 4 else "01"
            image.transpose(str(Path(scratch, "turned")), order).done()
        finally:
            image.done()
        Path(scratch, "turned").rename(path)


def _blank(path: Path, pb: Path, least_pb: float) -> None:
    with fits.open(path, mode="update") as image, fits.open(pb) as beam:
        planes, levels = (each[0].data.reshape(-1, *each[0].shape[-2:]) for each in (image, beam))
        for number, plane in enumerate(planes):
            plane[~(levels[number % len(levels)] > least_pb)] = np.nan
