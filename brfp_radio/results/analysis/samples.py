"""Draws from the posterior, for statistics that are not linear in the sky."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import sky_header, stokes_scale
from brfp_radio.progress import track
from brfp_radio.results.plane import Plane


def draws(plane: Plane, count: int, seed: int) -> Iterator[Floats]:
    """Apparent skies in Jy/pixel, with a first axis if there are several Stokes parameters."""
    rng = np.random.default_rng(seed)
    for sky in track(plane.posterior.draws(count, rng), "Drawing samples", count):
        drawn = {"I": sky} | {name: each.draw(sky, rng) for name, each in plane.companions.items()}
        skies = np.array([drawn[name] for name in plane.stokes], np.float32)
        yield skies if len(skies) > 1 else skies[0]


def write_samples(path: Path, plane: Plane) -> None:
    """Stream the draws into a FITS cube whose last axis counts them."""
    count, seed = (plane.summary["settings"][name] for name in ("samples", "seed"))
    axes = [("SAMPLE", count, (1.0, 0.0, 1.0))]
    if plane.stokes != "I":
        axes.insert(0, ("STOKES", len(plane.stokes), stokes_scale(plane.stokes)))
    header = fits.PrimaryHDU(np.zeros((1,) * (2 + len(axes)), np.float32)).header
    header.update(NAXIS1=plane.grid.nx, NAXIS2=plane.grid.ny)
    header.extend([("PRODUCT", "samples"), ("SEED", seed)])
    for axis, (kind, length, scale) in enumerate(axes, 3):
        header[f"NAXIS{axis}"], header[f"CTYPE{axis}"] = length, kind
        for key, value in zip(("CRPIX", "CRVAL", "CDELT"), scale, strict=True):
            header[f"{key}{axis}"] = float(value)
    header.add_comment("Draws from the posterior of the apparent sky")
    header.extend(sky_header(replace(plane.metadata, spectral=None), "Jy/pixel"))
    with fits.StreamingHDU(str(path), header) as cube:
        for sky in draws(plane, count, seed):
            cube.write(sky)
