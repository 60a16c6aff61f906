"""tclean's mosaic, and its feathering with the single dish, as CASA's guides do them."""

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
    """Write PREFIX.feather.fits, from tclean's image and the dish times the mosaic's beam."""
    tasks, image = import_casa("casatasks"), import_casa("casatools").image()
    with TemporaryDirectory() as scratch, chdir(scratch):
        tasks.importfits(f"{prefix}.tclean.fits", "mosaic")
        tasks.importfits(str(dish), "dish")
        tasks.imregrid("dish", template="mosaic", output="attenuated", axes=[0, 1])
        image.open("attenuated")
        image.putchunk(image.getchunk() * np.nan_to_num(fits.getdata(f"{prefix}.pb.fits").T))
        image.close()
        tasks.feather("feathered", highres="mosaic", lowres="attenuated")
        tasks.exportfits("feathered", f"{prefix}.feather.fits", overwrite=True)
