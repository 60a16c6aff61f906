"""Small finished runs, for the tests of what is done with a result."""

import numpy as np

import brfp_radio
from brfp_radio.io import ms_writer
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.measure.primary_beam import power_pattern
from brfp_radio.measure.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.visibilities import Pointing
from tests.support.observing import fringes, shifted
from tests.support.point_sources import CENTRE, Scene

# Two sources (Jy, arcsec east, arcsec north), on a grid that is not square.
SOURCES = ((0.5, 2.0, 1.0), (0.2, -1.5, -0.5))
CELL_ARCSEC = 0.16
SETTINGS = {"imsize": "64,48", "cell": f"{CELL_ARCSEC}arcsec", "plot": False}

MOSAIC_SOURCE = (1.0, 4.0, 3.0)
MOSAIC_SETTINGS = {"imsize": 48, "cell": "1arcsec", "plot": False}


def two_sources(folder, scene=None, **settings):
    """Image `SOURCES`, and write the run to FOLDER/run."""
    vis = (scene or Scene(sources=SOURCES)).write(folder / "data.ms")
    result = brfp_radio.image(vis, **SETTINGS | settings)
    result.write(folder / "run")
    return result


def write_mosaic(path, noise_jy=0.02):
    """`MOSAIC_SOURCE` in two pointings, 7 arcsec east and west of `CENTRE`, with a 5″ beam."""
    rng, frequency_hz = np.random.default_rng(0), np.array([230e9])
    layout = Layout.from_local(rng.normal(size=(12, 3)) * [16, 16, 0], telescope="ALMA")
    times = transit_time_s(layout.site, CENTRE) + np.linspace(-7200, 7200, 8)
    first, second = (np.tile(each, len(times)) for each in layout.pairs)
    flux_jy, east, north = MOSAIC_SOURCE
    fields, blocks = [], []
    for number, offset in enumerate((-7.0, 7.0)):
        centre = shifted(CENTRE, offset, 0)
        uvw_m = baseline_uvw(layout, centre, times).reshape(-1, 3)
        radius_rad = np.hypot(east - offset, north) * ARCSEC
        seen_jy = flux_jy * power_pattern(Pointing(telescope="ALMA"), frequency_hz[0], radius_rad)
        sky = seen_jy * fringes(uvw_m, frequency_hz, shifted(CENTRE, east, north), centre)
        fields.append(ms_writer.Field(name="cloud", direction=centre))
        blocks.append(
            ms_writer.Rows(
                time_s=np.repeat(times + 60 * number, len(layout.pairs[0])),
                antenna1=first,
                antenna2=second,
                uvw_m=uvw_m,
                data=sky[..., None] + rng.normal(0, noise_jy, (*sky.shape, 2, 2)) @ [1, 1j],
                weight=noise_jy**-2,
                field=number,
            )
        )
    window = ms_writer.SpectralWindow(frequency_hz=frequency_hz, width_hz=1e8)
    header = ms_writer.Header(layout=layout, fields=tuple(fields), windows=(window,))
    ms_writer.write_measurement_set(path, header, blocks)
    return path


def circle_at(east, north, radius):
    """A DS9 circle, in arcsec from `CENTRE`."""
    place = shifted(CENTRE, east, north)
    return f'icrs; circle({np.degrees(place.ra_rad)}, {np.degrees(place.dec_rad)}, {radius}")'
