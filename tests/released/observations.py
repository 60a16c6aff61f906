"""Tiny observations and runs of them, made with the public interface alone.

Nothing here may import a module behind that interface, since it must run on every release.
"""

import io
import json
from contextlib import redirect_stdout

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
    """Write planes of shape (channels, ny, nx), centred so far north of the target."""
    _, ny, nx = planes.shape
    axes = [
        ("RA---SIN", nx // 2 + 1, RA_DEG, -cell_arcsec / 3600, "deg"),
        ("DEC--SIN", ny // 2 + 1, DEC_DEG + north_arcsec / 3600, cell_arcsec / 3600, "deg"),
        ("FREQ", 1, FREQUENCY_HZ, STEP_HZ, "Hz"),
    ]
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


def observe(path, fluxes_jy=(1.0,), north_arcsec=0.0, seed=0):
    """Simulate one pointing at a source with a flux for each channel."""
    source = gaussian(48, 1.0, 4.0, north_arcsec)
    planes = np.multiply.outer(fluxes_jy, source / source.sum())
    sky = write_sky(path.with_suffix(".sky.fits"), planes, 1.0, north_arcsec)
    return brfp_radio.simulate(sky, "seven-metre", path, seed=seed, primary_beam=True, **TRACK)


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
    plane, north, line = (folder / f"{name}.ms" for name in ("plane", "north", "line"))
    observe(plane)
    observe(north, north_arcsec=10, seed=1)
    observe(line, (0.6, 1.0))
    runs = {
        "plane": (plane, {"samples": 2, "report": True, "cross_validate": True}),
        "mosaic": ([plane, north], {"plot": False}),
        "single-dish": (plane, {"single_dish": write_dish(folder / "dish.fits"), "plot": False}),
        "cube": (line, {"specmode": "cube", "save_posterior": True}),
    }
    results = {}
    for kind, (vis, settings) in runs.items():
        results[kind] = brfp_radio.image(vis, threads=1, **GRID, **settings)
        results[kind].write(folder / kind / "run")
    return results
