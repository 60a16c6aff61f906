"""The skies, and their observation by CASA, so that the primary beam is not our own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, smoothed
from brfp_radio.io.casa import import_casa
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header, write_image
from brfp_radio.io.tables.layout import read_layout
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Direction, Grid

SIDE, CELL_ARCSEC, FREQUENCY_HZ, WIDTH_HZ = 256, 0.7, 100e9, 1e8
CENTRE = Direction(ra_rad=np.radians(180.0), dec_rad=np.radians(-30.0), frame="J2000")
HOUR_ANGLES = (-1.2, -0.4, 0.4, 1.2)
# ALMA's total-power beam, and the pixels of its images.
DISH_ARCSEC, DISH_CELL_ARCSEC, DISH_SIDE = 58.0, 7.0, 64
DISH_NOISE_JY = 0.02


@dataclass(frozen=True)
class Array:
    """One of CASA's configurations, its pointings (east, north in arcsec) and its noise in Jy."""

    configuration: str
    pointings: tuple[complex, ...]
    noise_jy: float


ARRAYS = {
    "12m": Array("alma.cycle10.1.cfg", (0, *(30 * np.exp(1j * np.pi / 3 * np.arange(6)))), 0.04),
    "7m": Array("aca.cycle10.cfg", tuple(25 * np.exp(2j * np.pi / 3 * np.arange(3))), 0.04),
}


def cloud(seed: int, contrast: float) -> Floats:
    """Log-normal turbulence under an envelope about a primary beam across: 5 Jy, in Jy/pixel.

    A high contrast makes separate clumps, and a low one a diffuse cloud.
    """
    rng = np.random.default_rng(seed)
    frequency = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE)) + 4 / SIDE
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((SIDE, SIDE))) * frequency**-1.8)
    y, x = (np.indices((SIDE, SIDE)) - SIDE // 2) * CELL_ARCSEC
    envelope = np.exp(-(np.hypot(x / 42, y / 34) ** 3))
    sky = smoothed(np.exp(contrast * field / field.std()), 1.0) * envelope
    return 5.0 * sky / sky.sum()


def write_sky(path: Path, sky: Floats, cell_arcsec: float, beam: Beam | None = None) -> None:
    metadata = ImageMetadata(
        grid=Grid(ny=len(sky), nx=len(sky), cell_rad=cell_arcsec * ARCSEC),
        centre=CENTRE,
        spectral=SpectralAxis(first_hz=FREQUENCY_HZ, step_hz=4 * WIDTH_HZ, frame="LSRK"),
        telescope="ALMA",
    )
    write_image(path, sky, sky_header(metadata, "Jy/beam" if beam else "Jy/pixel", beam))


def write_single_dish(path: Path, sky: Floats, seed: int) -> None:
    """The sky through a Gaussian beam, with noise that is smoothed over half of it."""
    sigma = DISH_ARCSEC / FWHM_PER_SIGMA
    ours = (np.arange(SIDE) - SIDE // 2) * CELL_ARCSEC
    theirs = (np.arange(DISH_SIDE) - DISH_SIDE // 2) * DISH_CELL_ARCSEC
    blur = np.exp(-0.5 * ((theirs[:, None] - ours) / sigma) ** 2)
    white = np.random.default_rng(seed).standard_normal((DISH_SIDE + 20, DISH_SIDE + 20))
    noise = smoothed(white, 0.5 * sigma / DISH_CELL_ARCSEC)[10:-10, 10:-10]
    image = blur @ sky @ blur.T + DISH_NOISE_JY * noise / noise.std()
    beam = Beam(major_rad=DISH_ARCSEC * ARCSEC, minor_rad=DISH_ARCSEC * ARCSEC, angle_rad=0.0)
    write_sky(path, image, DISH_CELL_ARCSEC, beam)


def observe(path: Path, model: Path, array: Array, seed: int) -> None:
    """Simulate a mosaic of a FITS model. CASA writes scratch files to the working folder."""
    tools, tasks = import_casa("casatools"), import_casa("casatasks")
    tasks.importfits(str(model), "model.image", overwrite=True)
    layout = read_layout(tools.ctsys.resolve(f"alma/simmos/{array.configuration}"))
    measures, simulator = tools.measures(), tools.simulator()
    simulator.open(str(path))
    simulator.setconfig(
        telescopename=layout.telescope,
        **dict(zip("xyz", layout.itrf_m.T, strict=True)),
        dishdiameter=layout.diameter_m,
        mount=["alt-az"],
        antname=list(layout.names),
        coordsystem="global",
        referencelocation=measures.observatory("ALMA"),
    )
    width = f"{WIDTH_HZ}Hz"
    simulator.setspwindow("band", f"{FREQUENCY_HZ}Hz", width, width, "LSRK", 1, "XX YY")
    simulator.setfeed(mode="perfect X Y", pol=[""])
    simulator.setauto(0.0)
    for field, offset in enumerate(array.pointings):
        ra = CENTRE.ra_rad + offset.real * ARCSEC / np.cos(CENTRE.dec_rad)
        dec = CENTRE.dec_rad + offset.imag * ARCSEC
        simulator.setfield(f"cloud_{field}", measures.direction("J2000", f"{ra}rad", f"{dec}rad"))
    simulator.settimes("60s", True, measures.epoch("UTC", "2024/03/01"))
    for hour in HOUR_ANGLES:
        for field in range(len(array.pointings)):
            start = 3600 * hour + 120 * field
            simulator.observe(f"cloud_{field}", "band", f"{start}s", f"{start + 60}s")
    simulator.setdata(fieldid=list(range(len(array.pointings))))
    simulator.setvp(dovp=True, usedefaultvp=True)
    simulator.predict(imagename="model.image")
    simulator.close()
    _add_noise(tools.table(), path, array.noise_jy, seed)


def _add_noise(table: Any, path: Path, noise_jy: float, seed: int) -> None:
    table.open(str(path), nomodify=False)
    data = table.getcol("DATA")
    data = data + np.random.default_rng(seed).normal(0, noise_jy, (*data.shape, 2)) @ [1, 1j]
    for column in {"DATA", "CORRECTED_DATA"} & set(table.colnames()):
        table.putcol(column, data)
    for column, value in (("SIGMA", noise_jy), ("WEIGHT", noise_jy**-2)):
        table.putcol(column, np.full_like(table.getcol(column), value))
    table.close()
