"""Draws from the posterior, for statistics that are not linear in the sky."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import sky_header, stokes_scale
from brfp_radio.progress import track
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.plane import Plane

logger = logging.getLogger(__name__)


def draws(plane: Plane, count: int, seed: int) -> Iterator[Floats]:
    """Apparent skies in Jy/pixel, with a first axis if there are several Stokes parameters."""
    rng = np.random.default_rng(seed)
    for sky in track(plane.posterior.draws(count, rng), "Drawing samples", count):
        drawn = {"I": sky} | {name: each.draw(sky, rng) for name, each in plane.companions.items()}
        skies = np.array([drawn[name] for name in plane.stokes], np.float32)
        yield skies if len(skies) > 1 else skies[0]


def cube_draws(cube: Cube, count: int, seed: int) -> Iterator[Floats]:
    """The planes of one apparent cube after another, of Stokes I."""
    if cube.whole.stokes != "I":
        logger.warning(
            "A cube's samples are of Stokes I. For a channel's Q, U or V, give --save-posterior, "
            "and call load(prefix, channel=N).samples(count)"
        )
    rng = np.random.default_rng(seed)
    for _ in track(range(count), "Drawing samples", count):
        yield from (plane.astype(np.float32) for plane in cube.posterior.draw(rng))


def write_samples(path: Path, source: Plane | Cube) -> None:
    """Stream the draws into a FITS cube whose last axis counts them."""
    plane = source.whole if isinstance(source, Cube) else source
    count, seed = (plane.summary["settings"][name] for name in ("samples", "seed"))
    sky = sky_header(replace(plane.metadata, spectral=None), "Jy/pixel")
    lengths, axes = [plane.grid.nx, plane.grid.ny], [("SAMPLE", count, (1.0, 0.0, 1.0))]
    if isinstance(source, Cube):
        # The samples take the place of the Stokes axis.
        sky, skies = sky_header(plane.metadata, "Jy/pixel"), cube_draws(source, count, seed)
        lengths.append(source.posterior.axis.n_channels)
    else:
        skies = draws(plane, count, seed)
        if plane.stokes != "I":
            axes.insert(0, ("STOKES", len(plane.stokes), stokes_scale(plane.stokes)))
    for kind, length, scale in axes:
        lengths.append(length)
        sky[f"CTYPE{len(lengths)}"] = kind
        for key, value in zip(("CRPIX", "CRVAL", "CDELT"), scale, strict=True):
            sky[f"{key}{len(lengths)}"] = float(value)
    header = fits.PrimaryHDU(np.zeros((1,) * len(lengths), np.float32)).header
    header.update({f"NAXIS{axis}": length for axis, length in enumerate(lengths, 1)})
    header.extend([("PRODUCT", "samples"), ("SEED", seed)])
    header.add_comment("Draws from the posterior of the apparent sky")
    header.extend(sky)
    with fits.StreamingHDU(str(path), header) as cube:
        for each in skies:
            cube.write(each)
