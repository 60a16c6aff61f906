"""Print the accuracy of mosaics as a Markdown table; exit with 1 if a target is missed."""

import argparse
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

import brfp_radio
from brfp_radio import ImageResult
from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.frames import format_direction
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.pairs.metrics import nmse
from scripts.benchmarks.tables import Table
from scripts.clouds import simulation
from scripts.clouds.peers import feather, tclean
from scripts.clouds.simulation import ARRAYS, CELL_ARCSEC, CENTRE, SIDE
from scripts.family.scoring import SOURCE_LEVEL

# The seed and the contrast of each sky, and the arrays that see it.
CASES = {
    "clumps": (1, 1.6, ("12m",)),
    "diffuse": (2, 0.45, ("12m",)),
    "mixed": (3, 1.1, ("12m", "7m")),
}
HEADINGS = (
    *("Sky", "Data", "Peer", "NMSE", "Peer's NMSE", "Ratio", "Ratio at the beam"),
    *("Flux / true", "Peer's flux / true", "In 95%", "In 95% at the beam"),
)
# Images are compared where tclean's primary beam passes this level.
LEAST_BEAM = 0.3


def prepared(name: str, work: Path) -> tuple[Floats, list[Path], Path]:
    """A case's sky, visibilities and single-dish image. CASA's part is done only once."""
    seed, contrast, arrays = CASES[name]
    sky = simulation.cloud(seed, contrast)
    vis, dish = [work / f"{name}-{array}.ms" for array in arrays], work / f"{name}.dish.fits"
    if not (work / f"{name}.tclean.fits").exists():
        simulation.write_single_dish(dish, sky, seed)
        with TemporaryDirectory() as scratch, chdir(scratch):
            simulation.write_sky(Path("sky.fits"), sky, CELL_ARCSEC)
            for index, (array, path) in enumerate(zip(arrays, vis, strict=True)):
                if not path.exists():
                    simulation.observe(
                        Path(array), Path("sky.fits"), ARRAYS[array], 10 * seed + index
                    )
                    shutil.move(array, path)
        tclean(vis, work / name)
    if not (work / f"{name}.feather.fits").exists():
        feather(dish, work / name)
    return sky, vis, dish


def compare(name: str, peer: str, work: Path, table: Table) -> None:
    """Add a row: against tclean from the visibilities alone, or against feather with the dish."""
    sky, vis, dish = prepared(name, work)
    has_dish, label = peer == "feather", f"{name} against {peer}"
    result = brfp_radio.image(
        vis,
        imsize=SIDE,
        cell=f"{CELL_ARCSEC}arcsec",
        phasecenter=format_direction(CENTRE),
        single_dish=dish if has_dish else None,
    )
    result.write(work / f"{name}.brfp-{peer}", overwrite=True)
    their_pb = _read(work / f"{name}.pb.fits")[0]
    region = their_pb > LEAST_BEAM
    theirs, kernel = _read(work / f"{name}.{peer}.fits")
    theirs /= kernel.sum() * (1 if has_dish else np.maximum(their_pb, LEAST_BEAM))
    ours = np.divide(result.mean, result.pb, out=np.zeros(sky.shape), where=result.pb > 0)
    blurred, our_blurred = (convolved(each, kernel / kernel.sum()) for each in (sky, ours))
    errors = [nmse(sky[region], each[region]) for each in (ours, theirs)]
    at_beam = [nmse(blurred[region], each[region]) for each in (our_blurred, theirs)]
    flux, their_flux = (each[region].sum() / sky[region].sum() for each in (ours, theirs))
    if has_dish and abs(flux - 1) > 0.05:
        table.missed.append(f"flux of {label}: {flux:.3f} of the truth")
    source = region & (blurred > SOURCE_LEVEL * blurred.max())
    held = _held(result, sky, source, _read(work / f"{name}.brfp-{peer}.image.fits")[1])
    table.missed += [f"95% intervals of {label}: {x:.3f}" for x in held if not 0.9 <= x <= 0.99]
    table.add(
        *(name, " + ".join([*CASES[name][2], *["dish"] * has_dish]), peer),
        *(f"{each:.3g}" for each in errors),
        table.at_most(f"NMSE of {label}", errors[0] / errors[1], 1.0 if has_dish else 0.5),
        f"{at_beam[0] / at_beam[1]:.3g}",
        f"{flux:.3f} ± {result.summary['pbcor_flux_std_jy'] / sky.sum():.3f}",
        *(f"{each:.3f}" for each in (their_flux, *held)),
    )


def _held(result: ImageResult, sky: Floats, source: Bools, kernel: Floats) -> list[float]:
    """The shares of the source within the 95% intervals: of the pixels, and at the beam."""
    apparent = sky * result.pb
    scores = [
        (result.mean - apparent) / result.std,
        (result.image - convolved(apparent, kernel)) / result.image_std,
    ]
    return [float(np.mean(np.abs(each[source]) < 1.96)) for each in scores]


def _read(path: Path) -> tuple[Floats, Floats]:
    """An image with zero where it is blank, and its beam on its pixels, if it has one."""
    image, header = fits.getdata(path, header=True)
    major, minor, angle = np.radians([header.get(key, 1e-4) for key in ("BMAJ", "BMIN", "BPA")])
    beam = Beam(major_rad=major, minor_rad=minor, angle_rad=angle)
    return np.nan_to_num(image.squeeze().astype(float)), beam.kernel(CELL_ARCSEC * ARCSEC)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/mosaic-accuracy", description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the simulations and the images")
    parser.add_argument("--only", choices=CASES, action="append", help="one sky")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    table = Table(HEADINGS)
    for name in arguments.only or CASES:
        for peer in ("tclean", "feather"):
            compare(name, peer, arguments.work.resolve(), table)
    print(table.markdown(), *(f"Missed: {each}" for each in table.missed), sep="\n")
    return int(bool(table.missed))


if __name__ == "__main__":
    sys.exit(main())
