"""Record a release in tests/data/released/VERSION, for every later version to be tested against.

From the repository's root, with the release's own code unpacked in RELEASE:

    PYTHONPATH=RELEASE:. python -P -m tests.released.pin VERSION

What is recorded is never made again, so an existing folder is refused.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import brfp_radio
from tests.released.interface import describe
from tests.released.observations import GRID, REGIONS, brfp, fluxes_of

RELEASES = Path(__file__).parents[1] / "data" / "released"
# The files that are kept of each kind of run. A loaded cube reads its FITS products too.
KEPT = {
    **dict.fromkeys(("plane", "mosaic", "single-dish", "two-terms", "stokes"), ("*.npz",)),
    "cube": ("run.posterior.npz",),
    "gains": ("*.npz", "run.gains.fits"),
    "joint-cube": ("*",),
}
MEASUREMENTS = ((), ("--no-pbcor",), ("--region", REGIONS))
# Settings of several types and groups, for the summary that --config must repeat.
SETTINGS = "--weighting briggs --robust 0 --uvrange >9m --spw 0 --spectral-index 2 --no-plot"


def pin(target, scratch):
    _write(target / "interface.json", describe(scratch))
    fluxes = {}
    for kind, patterns in KEPT.items():
        for path in (path for each in patterns for path in (scratch / kind).glob(each)):
            shutil.copy(path, target / path.name.replace("run", kind, 1))
        fluxes[kind] = [
            {"options": options, "printed": fluxes_of(target / kind, *options)}
            for options in MEASUREMENTS
        ]
    _write(target / "fluxes.json", fluxes)
    grid = [f"--{name}={value}" for name, value in GRID.items()]
    brfp("image", scratch / "plane.ms", "-o", scratch / "summary", *grid, *SETTINGS.split())
    shutil.copy(scratch / "summary.json", target)
    # The inputs' paths become relative, so that the summary works beside any plane.ms.
    for path in target.glob("*.json"):
        path.write_text(path.read_text().replace(f"{scratch}{os.sep}", ""))


def _write(path, value):
    path.write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def main(version):
    target = RELEASES / version
    if target.exists():
        raise SystemExit(f"{target} exists: a release is pinned only once")
    with tempfile.TemporaryDirectory() as scratch:
        staged = Path(scratch, "pinned")
        staged.mkdir()
        pin(staged, Path(scratch))
        shutil.copytree(staged, target)
    print(f"Pinned {Path(brfp_radio.__file__).parent} in {target}")


if __name__ == "__main__":
    main(*sys.argv[1:])
