"""A cube of a simulated disc against the truth and against tclean.

python -m scripts.lines.accuracy [--no-tclean]
"""

import argparse
from collections.abc import Iterable
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from astropy.io import fits

import brfp_radio
from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.casa import import_casa
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.pairs.metrics import nmse
from brfp_radio.results.provenance import beam_from
from brfp_radio.results.result import CubeResult
from scripts.benchmarks.bench import TCLEAN
from scripts.benchmarks.tables import Table
from scripts.lines.disc import Disc, write_disc

DISCS = [
    Disc(radius_arcsec=5.12, n_channels=36, peak_snr=snr, seed=seed)
    for seed, snr in enumerate((5, 20, 100), 1)
]
# Pixels count as source by the smoothed truth's share of its peak.
SOURCE_LEVEL = 0.02
# The moments are judged where the true integrated map passes this share of its peak.
DISC_LEVEL = 0.2
# The levels, in σ, at which observers clip a cube before they collapse it; first the usual one.
CLIPS = (3, 2, 4, 5)


def imaged(disc: Disc, path: Path, **settings: Any) -> CubeResult:
    grid = {"imsize": disc.side, "cell": f"{disc.cell_arcsec}arcsec"}
    return brfp_radio.image(path, specmode="cube", **grid, **settings)


def smoothed(disc: Disc, cube: Iterable[Floats], beam: Beam) -> Floats:
    kernel = beam.kernel(disc.cell_arcsec * ARCSEC)
    return np.array([convolved(plane.astype(float), kernel) for plane in cube])


def coverage(disc: Disc, result: CubeResult) -> dict[str, float]:
    """The share of the source's pixels, or of the channels, whose 95% interval holds the truth."""
    truth = disc.truth()
    seen = smoothed(disc, truth, beam_from(result.summary["beam"]))
    integrated = seen.sum(axis=0) * disc.width_km_s

    def held(true: Floats, mean: Floats, std: Floats, where: Floats) -> float:
        return float((np.abs(mean - true) < 1.96 * std)[where > SOURCE_LEVEL * where.max()].mean())

    flux = truth.sum(axis=(1, 2))
    return {
        "pixels": held(truth, result.mean, result.std, seen),
        "cube": held(seen, result.image, result.image_std, seen),
        "integrated": held(integrated, result.moment0, result.moment0_std, integrated),
        "spectrum": held(flux, result.spectrum, result.spectrum_std, np.ones(len(flux))),
    }


def gains(disc: Disc, result: CubeResult, image: Floats, model: Floats) -> dict[str, float]:
    """CLEAN's squared error over ours, at the beam: of its restored `image`, and of its `model`."""
    beam = beam_from(result.summary["beam"])
    seen, ours = smoothed(disc, disc.truth(), beam), np.array(result.image, float)
    ratios = {}
    for name, theirs in (("image", image), ("model", smoothed(disc, model, beam))):
        ratios[f"cube, {name}"] = nmse(seen, theirs) / nmse(seen, ours)
        ratios[f"integrated, {name}"] = nmse(seen.sum(0), theirs.sum(0)) / nmse(
            seen.sum(0), ours.sum(0)
        )
    return ratios


def moment_errors(disc: Disc, result: CubeResult, image: Floats, mask: Floats) -> dict[str, str]:
    """The rms errors of our moments, of CLEAN's at the usual clip, and of its best clip or mask.

    Moment 0's is a share of the true map's rms, and moment 1's is in km/s. A blank velocity counts
    as the systemic one.
    """
    seen = smoothed(disc, disc.truth(), beam_from(result.summary["beam"]))
    where = seen.sum(axis=0) > DISC_LEVEL * seen.sum(axis=0).max()

    def collapsed(cube: Floats) -> tuple[Floats, Floats]:
        total = cube.sum(axis=0)
        mean = np.tensordot(result.velocity_km_s, cube, 1) / np.where(total > 0, total, np.nan)
        return total * disc.width_km_s, mean

    def errors(moment0: Floats, moment1: Floats) -> tuple[float, float]:
        true0, true1 = collapsed(seen)
        missed = (np.nan_to_num(moment1) - true1)[where]
        return nmse(true0, moment0) ** 0.5, float(np.sqrt(np.mean(missed**2)))

    noise = result.summary["map_noise_jy_per_beam"]
    masks = [*(image > clip * noise for clip in CLIPS), mask > 0]
    theirs = np.transpose([errors(*collapsed(image * each)) for each in masks])
    ours = errors(result.moment0, result.moment1)
    return {
        f"moment {n}": f"{ours[n]:.3f}, {theirs[n, 0]:.3f}, {theirs[n].min():.3f}" for n in (0, 1)
    }


def tclean(disc: Disc, path: Path, beam: Beam) -> list[Floats]:
    """tclean's cube, restored with `beam`, its model and its mask. It writes beside `path`."""
    tasks = import_casa("casatasks")
    with chdir(path.parent):
        tasks.tclean(
            vis=path.name,
            imagename="peer",
            specmode="cube",
            imsize=disc.side,
            cell=f"{disc.cell_arcsec}arcsec",
            restoringbeam=[f"{x}rad" for x in (beam.major_rad, beam.minor_rad, beam.angle_rad)],
            # Linear interpolation would blank an edge channel, though the channels line up.
            interpolation="nearest",
            pblimit=-1e-6,
            **TCLEAN,
        )
        cubes = []
        for kind in ("image", "model", "mask"):
            tasks.exportfits(f"peer.{kind}", f"{kind}.fits")
            cubes.append(np.nan_to_num(fits.getdata(f"{kind}.fits", memmap=False)[0]).astype(float))
    return cubes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-tclean", action="store_true", help="measure only the error bars")
    with_tclean, rows = not parser.parse_args().no_tclean, []
    for disc in DISCS:
        with TemporaryDirectory() as folder:
            write_disc(path := Path(folder, "disc.ms"), disc)
            result = imaged(disc, path)
            figures = {f"95%: {name}": f"{x:.1%}" for name, x in coverage(disc, result).items()}
            if with_tclean:
                image, model, mask = tclean(disc, path, beam_from(result.summary["beam"]))
                figures |= {k: f"{x:.3g}" for k, x in gains(disc, result, image, model).items()}
                figures |= moment_errors(disc, result, image, mask)
        rows.append([f"{disc.peak_snr:g}", *figures.values()])
    print(Table(["Peak S/N", *figures], list(rows)).markdown())


if __name__ == "__main__":
    main()
