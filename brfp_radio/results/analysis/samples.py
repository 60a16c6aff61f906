"""Draws from the posterior, for statistics that are not linear in the sky."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import sky_header
from brfp_radio.progress import track
from brfp_radio.results.plane import Plane


def draws(plane: Plane, count: int, seed: int) -> Iterator[Floats]:
    """Apparent skies in Jy/pixel."""
    skies = plane.posterior.draws(count, np.random.default_rng(seed))
    return (sky.astype(np.float32) for sky in track(skies, "Drawing samples", count))


def write_samples(path: Path, plane: Plane) -> None:
    """Stream the draws into a FITS cube whose third axis counts them."""
    count, seed = (plane.summary["settings"][name] for name in ("samples", "seed"))
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), np.float32)).header
    header.update(NAXIS1=plane.grid.nx, NAXIS2=plane.grid.ny, NAXIS3=count)
    header.extend([("PRODUCT", "samples"), ("SEED", seed)])
    header.extend([("CTYPE3", "SAMPLE"), ("CRPIX3", 1.0), ("CRVAL3", 0.0), ("CDELT3", 1.0)])
    header.add_comment("Draws from the posterior of the apparent sky")
    header.extend(sky_header(replace(plane.metadata, spectral=None), "Jy/pixel"))
    with fits.StreamingHDU(str(path), header) as cube:
        for sky in draws(plane, count, seed):
            cube.write(sky)
