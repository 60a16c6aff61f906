"""Print the accuracy of mosaics as a Markdown table; exit with 1 if a target is missed."""

import argparse
import shutil
import sys
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

import brfp_radio
from brfp_radio.arrays import Floats
from brfp_radio.bayes.metrics import nmse
from brfp_radio.bayes.sky import convolved
from brfp_radio.io.frames import format_direction
from brfp_radio.measure.beam import Beam
from brfp_radio.measure.grid import ARCSEC
from scripts.benchmarks.tables import Table
from scripts.clouds import simulation
from scripts.clouds.peers import feather, tclean
from scripts.clouds.simulation import ARRAYS, CELL_ARCSEC, CENTRE, SIDE
from scripts.family.scoring import SOURCE_LEVEL

# The seed and the contrast of each sky, and the arrays that see it.
CASES = {
    "clumps": (1, 1.6, ("12m",)),
    "diffuse": (2, 0.7, ("12m",)),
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


def rows_for(name: str, work: Path, table: Table) -> Iterator[tuple[str, ...]]:
    sky, vis, dish = prepared(name, work)
    their_pb = _read(work / f"{name}.pb.fits")[0]
    region = their_pb > LEAST_BEAM
    for peer, options in [("tclean", {}), ("feather", {"single_dish": dish})]:
        label, grid = f"{name} against {peer}", {"imsize": SIDE, "cell": f"{CELL_ARCSEC}arcsec"}
        result = brfp_radio.image(vis, phasecenter=format_direction(CENTRE), **grid, **options)
        result.write(work / f"{name}.brfp-{peer}", overwrite=True)
        theirs, their_kernel = _read(work / f"{name}.{peer}.fits")
        theirs = np.where(region, theirs, 0) / np.maximum(their_pb, LEAST_BEAM) / their_kernel.sum()
        ours = np.divide(result.mean, result.pb, out=np.zeros(sky.shape), where=result.pb > 0)
        errors = [nmse(sky[region], each[region]) for each in (ours, theirs)]
        blurred, our_blurred = (
            convolved(each, their_kernel / their_kernel.sum()) for each in (sky, ours)
        )
        at_beam = [nmse(blurred[region], each[region]) for each in (our_blurred, theirs)]
        flux, their_flux = (each[region].sum() / sky[region].sum() for each in (ours, theirs))
        if options and abs(flux - 1) > 0.05:
            table.missed.append(f"flux of {label}: {flux:.3f} of the truth")
        source = region & (blurred > SOURCE_LEVEL * blurred.max())
        our_kernel = _read(work / f"{name}.brfp-{peer}.image.fits")[1]
        apparent = sky * result.pb
        held = [
            np.mean(np.abs(miss[source]) < 1.96 * std[source])
            for miss, std in [
                (result.mean - apparent, result.std),
                (result.image - convolved(apparent, our_kernel), result.image_std),
            ]
        ]
        table.missed += [f"95% intervals of {label}: {x:.3f}" for x in held if not 0.9 <= x <= 0.99]
        yield (
            *(name, " + ".join([*CASES[name][2], *["dish"] * bool(options)]), peer),
            *(f"{each:.3g}" for each in errors),
            table.at_most(f"NMSE of {label}", errors[0] / errors[1], 1.0 if options else 0.5),
            f"{at_beam[0] / at_beam[1]:.3g}",
            f"{flux:.3f} ± {result.summary['pbcor_flux_std_jy'] / sky.sum():.3f}",
            *(f"{each:.3f}" for each in (their_flux, *held)),
        )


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
        for row in rows_for(name, arguments.work.resolve(), table):
            table.add(*row)
    print(table.markdown(), *(f"Missed: {each}" for each in table.missed), sep="\n")
    return int(bool(table.missed))


if __name__ == "__main__":
    sys.exit(main())
