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

DISCS = [Disc(radius_arcsec=5.12, peak_snr=snr, seed=n) for n, snr in enumerate((10, 30, 100), 1)]
# Pixels count as source by the smoothed truth's share of its peak.
SOURCE_LEVEL = 0.02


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


def tclean(disc: Disc, path: Path, beam: Beam) -> tuple[Floats, Floats]:
    """tclean's cube, restored with `beam`, and its model. It writes beside `path`, and to it."""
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
        for kind in ("image", "model"):
            tasks.exportfits(f"peer.{kind}", f"{kind}.fits")
        image, model = (fits.getdata(f"{kind}.fits", memmap=False) for kind in ("image", "model"))
    return np.nan_to_num(image[0]).astype(float), np.nan_to_num(model[0]).astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-tclean", action="store_true", help="measure only the error bars")
    with_tclean, rows = not parser.parse_args().no_tclean, []
    for disc in DISCS:
        with TemporaryDirectory() as folder:
            write_disc(path := Path(folder, "disc.ms"), disc)
            result = imaged(disc, path)
            figures = {f"95%: {name}": share for name, share in coverage(disc, result).items()}
            if with_tclean:
                peer = tclean(disc, path, beam_from(result.summary["beam"]))
                figures |= {f"gain: {k}": gain for k, gain in gains(disc, result, *peer).items()}
        rows.append([f"{disc.peak_snr:g}", *(f"{value:.3g}" for value in figures.values())])
    print(Table(["Peak S/N", *figures], list(rows)).markdown())


if __name__ == "__main__":
    main()
