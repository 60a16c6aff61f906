"""Tiny observations and runs of them, made with the public interface alone.

Nothing here may import a module behind that interface, since it must run on every release.
"""

import io
import json
from contextlib import redirect_stdout

import arcae
import numpy as np
from astropy.io import fits

import brfp_radio
from brfp_radio.cli.main import run

FREQUENCY_HZ, STEP_HZ = 230e9, 1e6
RA_DEG, DEC_DEG = 240.0, -30.0
# The 7 m array's beam is about 6″ wide here, and its primary beam 45″.
GRID = {"imsize": "20,16", "cell": "1.8arcsec"}
TRACK = {"duration": "2h", "integration": "15min", "noise": "50mJy"}
# One holds the source, and one is empty, so that it gets an upper limit.
REGIONS = "circle(9,10,3.5); box(16,4,3,2)"


def write_sky(path, planes, cell_arcsec, north_arcsec=0.0, **cards):
    """Write planes of shape ([Stokes,] channels, ny, nx), centred so far north of the target."""
    ny, nx = planes.shape[-2:]
    axes = [
        ("RA---SIN", nx // 2 + 1, RA_DEG, -cell_arcsec / 3600, "deg"),
        ("DEC--SIN", ny // 2 + 1, DEC_DEG + north_arcsec / 3600, cell_arcsec / 3600, "deg"),
        ("FREQ", 1, FREQUENCY_HZ, STEP_HZ, "Hz"),
        ("STOKES", 1, 1, 1, ""),
    ][: planes.ndim]
    header = fits.Header({"BUNIT": "Jy/pixel", "RADESYS": "ICRS", "SPECSYS": "LSRK"} | cards)
    header.update(OBJECT="Target", RESTFRQ=FREQUENCY_HZ)
    for number, axis in enumerate(axes, 1):
        for name, value in zip(("CTYPE", "CRPIX", "CRVAL", "CDELT", "CUNIT"), axis, strict=True):
            header[f"{name}{number}"] = value
    fits.writeto(path, planes, header)
    return path


def gaussian(side, cell_arcsec, fwhm_arcsec, north_arcsec=0.0):
    """Of peak one, 3″ east and 2″ north of the target, on a grid like `write_sky`'s."""
    offsets = (np.arange(side) - side // 2) * cell_arcsec
    radius = np.hypot(-offsets - 3, offsets[:, None] + north_arcsec - 2)
    return 0.5 ** (2 * radius / fwhm_arcsec) ** 2


def observe(path, fluxes_jy=(1.0,), north_arcsec=0.0, seed=0, **settings):
    """Simulate one pointing at a source with a flux for each [Stokes parameter and] channel."""
    source = gaussian(48, 1.0, 4.0, north_arcsec)
    planes = np.multiply.outer(fluxes_jy, source / source.sum())
    sky = write_sky(path.with_suffix(".sky.fits"), planes, 1.0, north_arcsec)
    settings |= {"seed": seed, "primary_beam": True, **TRACK}
    return brfp_radio.simulate(sky, "seven-metre", path, **settings)


def miscalibrate(path):
    """Give each antenna an error of about 5% in amplitude and 10° in phase."""
    gains = np.exp(np.random.default_rng(0).normal(size=(10, 2)) @ [0.05, 0.17j])
    with arcae.table(str(path), readonly=False) as table:
        factors = gains[table.getcol("ANTENNA1")] * gains[table.getcol("ANTENNA2")].conj()
        table.putcol("DATA", (table.getcol("DATA") * factors[:, None, None]).astype(np.complex64))


def write_dish(path):
    """The same source, as a single dish with a 25″ beam sees it."""
    fwhm_arcsec, beam_deg = np.hypot(25, 4), 25 / 3600
    pixels = (25 / fwhm_arcsec) ** 2 * gaussian(16, 6.0, fwhm_arcsec)
    pixels += np.random.default_rng(0).normal(0, 0.01, pixels.shape)
    return write_sky(path, pixels[None], 6.0, BUNIT="Jy/beam", BMAJ=beam_deg, BMIN=beam_deg, BPA=0)


def brfp(*arguments):
    """What the command prints."""
    with redirect_stdout(io.StringIO()) as printed:
        status = run([str(each) for each in arguments])
    assert status == 0, f"brfp {' '.join(map(str, arguments))} ended with status {status}"
    return printed.getvalue()


def fluxes_of(prefix, *options):
    """What `brfp flux --json` prints."""
    return json.loads(brfp("flux", prefix, "--json", *options))


def make_runs(folder):
    """Make one run of each kind, and write it to FOLDER/KIND/run. Returns the results by kind."""
    names = "plane", "north", "line", "miscalibrated", "band", "polarised", "broad-line"
    plane, north, line, miscalibrated, band, polarised, broad_line = (
        folder / f"{name}.ms" for name in names
    )
    observe(plane)
    observe(north, north_arcsec=10, seed=1)
    observe(line, (0.6, 1.0))
    observe(miscalibrated)
    miscalibrate(miscalibrated)
    observe(band, nchan=4, width="6GHz", spectral_index=2.5)
    observe(polarised, [[1.0], [0.1], [-0.06], [0.03]])
    observe(broad_line, (0.0, 0.2, 0.7, 1.0, 0.6, 0.1))
    runs = {
        "plane": (plane, {"samples": 2, "report": True, "cross_validate": True}),
        "mosaic": ([plane, north], {"plot": False}),
        "single-dish": (plane, {"single_dish": write_dish(folder / "dish.fits"), "plot": False}),
        "cube": (line, {"specmode": "cube", "save_posterior": True}),
        "gains": (miscalibrated, {"selfcal": "auto"}),
        "two-terms": (band, {"nterms": 2, "plot": False}),
        "stokes": (polarised, {"stokes": "IQUV", "plot": False}),
        "joint-cube": (broad_line, {"specmode": "cube", "plot": False}),
    }
    results = {}
    for kind, (vis, settings) in runs.items():
        results[kind] = brfp_radio.image(vis, threads=1, **GRID, **settings)
        results[kind].write(folder / kind / "run")
    return results
