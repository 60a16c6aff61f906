"""tclean on a case, with the settings of a careful user."""

from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.casa import import_casa
from brfp_radio.measure.beams.restoring import Beam
from scripts.benchmarks.bench import TCLEAN
from scripts.family.cases import SIDE, Case

SETTINGS = TCLEAN | {"weighting": "briggs", "robust": 0.5, "niter": 20_000, "pblimit": -1e-6}


@dataclass(frozen=True, kw_only=True, eq=False)
class Cleaned:
    """tclean's restored image in Jy/beam, its model in Jy/pixel, and its beam."""

    image: Floats
    model: Floats
    beam: Beam


def tclean(case: Case, cache: Path) -> Cleaned:
    """Run tclean, unless `cache` already holds its result."""
    paths = {kind: cache.resolve() / f"{case.name}.{kind}.fits" for kind in ("model", "image")}
    if not paths["image"].exists():
        tasks = import_casa("casatasks")
        with TemporaryDirectory() as scratch, chdir(scratch):
            case.write(Path("case.ms"))
            grid = {"imsize": SIDE, "cell": f"{case.cell_arcsec}arcsec"}
            tasks.tclean(vis="case.ms", imagename="case", **grid, **SETTINGS)
            for kind, path in paths.items():
                tasks.exportfits(f"case.{kind}", str(path), overwrite=True)
    image, model = (fits.getdata(paths[k]).squeeze().astype(float) for k in ("image", "model"))
    header = fits.getheader(paths["image"])
    major, minor, angle = np.radians([header[key] for key in ("BMAJ", "BMIN", "BPA")])
    beam = Beam(major_rad=major, minor_rad=minor, angle_rad=angle)
    return Cleaned(image=np.nan_to_num(image), model=np.nan_to_num(model), beam=beam)
