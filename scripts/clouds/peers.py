"""tclean's mosaic, and its feathering with the single dish."""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from brfp_radio.io.casa import import_casa
from brfp_radio.io.frames import format_direction
from scripts.clouds.simulation import CELL_ARCSEC, CENTRE, SIDE
from scripts.family.peer import SETTINGS


def tclean(vis: list[Path], prefix: Path) -> None:
    """Write the flat-noise image PREFIX.tclean.fits, and PREFIX.pb.fits."""
    tasks = import_casa("casatasks")
    with TemporaryDirectory() as scratch, chdir(scratch):
        tasks.tclean(
            vis=[str(each) for each in vis],
            imagename="mosaic",
            imsize=SIDE,
            cell=f"{CELL_ARCSEC}arcsec",
            phasecenter=format_direction(CENTRE),
            gridder="mosaic",
            **SETTINGS | {"pblimit": 0.1},
        )
        for image, kind in [("pb", "pb"), ("image", "tclean")]:
            tasks.exportfits(f"mosaic.{image}", f"{prefix}.{kind}.fits", overwrite=True)


def feather(dish: Path, prefix: Path) -> None:
    """Write PREFIX.feather.fits, of the true sky, from tclean's corrected image and the dish.

    On a mosaic this small, that does better than feathering flat-noise images.
    """
    tasks, beam = import_casa("casatasks"), fits.getdata(f"{prefix}.pb.fits")
    image, header = fits.getdata(f"{prefix}.tclean.fits", header=True)
    with TemporaryDirectory() as scratch, chdir(scratch):
        fits.writeto("corrected.fits", np.where(beam > 0.2, image / beam, 0), header)
        tasks.importfits("corrected.fits", "mosaic")
        tasks.importfits(str(dish), "dish")
        tasks.feather("feathered", highres="mosaic", lowres="dish")
        tasks.exportfits("feathered", f"{prefix}.feather.fits", overwrite=True)
