"""How often the 95% intervals of `brfp flux` hold the true flux, on simulations of known skies.

    python -m scripts.aperture_coverage CASES

CASES is a folder of NAME.ms (or NAME.ms.tar.xz) and NAME.fits.gz, which has IMSIZE and CELL
(arcsec) in its first header and the apparent sky, in Jy/pixel, as the extension TRUTH.
"""

import argparse
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from regions import CirclePixelRegion, PixCoord
from scipy import ndimage

import brfp_radio

AREAS_BEAMS = (1, 3, 10)
PLACES = ("on", "off")
PER_KIND = 40
# A place is on the source where the truth, at the beam, passes this many times the map noise.
ON_SOURCE_SIGMAS = 3.0
LOWEST, HIGHEST = 0.90, 0.99


def held_by_kind(vis: Path, truth_path: Path) -> np.ndarray:
    """The share of intervals that hold the truth, for each place and area."""
    with fits.open(truth_path) as file:
        header, truth = file[0].header, np.squeeze(file["TRUTH"].data).astype(float)
    result = brfp_radio.image(vis, imsize=header["IMSIZE"], cell=f"{header['CELL']}arcsec")
    beam_pixels = result.beam.sr.to_value("arcsec2") / header["CELL"] ** 2
    at_beam = ndimage.gaussian_filter(truth, np.sqrt(beam_pixels / (2 * np.pi))) * beam_pixels
    is_on = at_beam > ON_SOURCE_SIGMAS * result.summary["map_noise_jy_per_beam"]
    radii = np.sqrt(np.array(AREAS_BEAMS) * beam_pixels / np.pi)
    margin, rng = int(radii.max()) + 2, np.random.default_rng(0)
    circles = []
    for where in (is_on, ~is_on):
        pixels = np.argwhere(where[margin:-margin, margin:-margin]) + margin
        for radius in radii:
            centres = rng.choice(pixels, PER_KIND) + rng.uniform(-0.5, 0.5, (PER_KIND, 2))
            circles += [CirclePixelRegion(PixCoord(x, y), radius) for y, x in centres]
    measured = result.flux(circles, pbcor=False)
    true = [circle.to_mask("exact").multiply(truth).sum() for circle in circles]
    held = np.abs(measured["flux_jy"] - true) < 1.96 * measured["flux_std_jy"]
    return np.reshape(held, (len(PLACES), len(AREAS_BEAMS), PER_KIND)).mean(axis=2)


def visibilities(truth: Path, scratch: Path) -> Path:
    path = truth.with_name(truth.name.replace(".fits.gz", ".ms"))
    if path.exists():
        return path
    with tarfile.open(f"{path}.tar.xz") as packed:
        packed.extractall(scratch, filter="data")
    return scratch / path.name


def show(name: str, shares: np.ndarray) -> None:
    cells = (f"{share:.1%}" for share in (*shares.ravel(), shares.mean()))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path)
    truths = sorted(parser.parse_args().cases.glob("*.fits.gz"))
    if not truths:
        parser.error("that folder holds no NAME.fits.gz")
    kinds = [f"{place}, {area}" for place in PLACES for area in AREAS_BEAMS]
    print(f"| Case | {' | '.join(kinds)} | All |\n|{' --- |' * (len(kinds) + 2)}")
    tables = []
    for truth in truths:
        with tempfile.TemporaryDirectory() as scratch:
            tables.append(held_by_kind(visibilities(truth, Path(scratch)), truth))
        show(truth.name.removesuffix(".fits.gz"), tables[-1])
    show("All", np.mean(tables, axis=0))
    return 0 if LOWEST <= np.mean(tables) <= HIGHEST else 1


if __name__ == "__main__":
    raise SystemExit(main())
