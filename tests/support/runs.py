"""Small finished runs, for the tests of what is done with a result."""

import numpy as np

import brfp_radio
from tests.support import mosaics
from tests.support.observing import shifted
from tests.support.point_sources import CENTRE, Scene

# Two sources (Jy, arcsec east, arcsec north), on a grid that is not square.
SOURCES = ((0.5, 2.0, 1.0), (0.2, -1.5, -0.5))
CELL_ARCSEC = 0.16
SETTINGS = {"imsize": "64,48", "cell": f"{CELL_ARCSEC}arcsec", "plot": False}


def two_sources(folder, scene=None, **settings):
    """Image `SOURCES`, and write the run to FOLDER/run."""
    vis = (scene or Scene(sources=SOURCES)).write(folder / "data.ms")
    result = brfp_radio.image(vis, **SETTINGS | settings)
    result.write(folder / "run")
    return result


def two_pointings(folder, **settings):
    """Image a mosaic with a 1 Jy source 4.8″ east and 3.6″ north of `mosaics.CENTRE`."""
    mosaics.Array(noise_jy=0.02).observe(folder / "mosaic.ms", mosaics.blob(1.0, 4.8, 3.6, 0))
    return brfp_radio.image(folder / "mosaic.ms", plot=False, **mosaics.OPTIONS | settings)


def circle_at(east, north, radius):
    """A DS9 circle, in arcsec from `CENTRE`."""
    place = shifted(CENTRE, east, north)
    return f'icrs; circle({np.degrees(place.ra_rad)}, {np.degrees(place.dec_rad)}, {radius}")'
