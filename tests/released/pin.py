"""Record a release in tests/data/released/VERSION, for every later version to be tested against.

From the repository's root, with the release's own code unpacked in RELEASE:

    PYTHONPATH=RELEASE:. python -P -m tests.released.pin

What is recorded is never made again, so an existing folder is refused.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import brfp_radio
from tests.released.interface import describe
from tests.released.observations import GRID, REGIONS, brfp, fluxes_of

RELEASES = Path(__file__).parents[1] / "data" / "released"
KINDS = ("plane", "mosaic", "single-dish", "cube")
MEASUREMENTS = ((), ("--no-pbcor",), ("--region", REGIONS))
# Settings of several types and groups, for the summary that --config must repeat.
SETTINGS = "--weighting briggs --robust 0 --uvrange >9m --spw 0 --spectral-index 2 --no-plot"


def pin(target, scratch):
    _write(target / "interface.json", describe(scratch))
    fluxes = {}
    for kind in KINDS:
        shutil.copy(scratch / kind / "run.posterior.npz", target / f"{kind}.posterior.npz")
        fluxes[kind] = [
            {"options": options, "printed": fluxes_of(target / kind, *options)}
            for options in MEASUREMENTS
        ]
    _write(target / "fluxes.json", fluxes)
    grid = [f"--{name}={value}" for name, value in GRID.items()]
    brfp("image", scratch / "plane.ms", "-o", scratch / "summary", *grid, *SETTINGS.split())
    # The input's path becomes relative, so that the summary works beside any plane.ms.
    summary = (scratch / "summary.json").read_text().replace(f"{scratch}{os.sep}", "")
    (target / "summary.json").write_text(summary)


def _write(path, value):
    path.write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def main():
    target = RELEASES / brfp_radio.__version__
    if target.exists():
        raise SystemExit(f"{target} exists: a release is pinned only once")
    with tempfile.TemporaryDirectory() as scratch:
        staged = Path(scratch, "pinned")
        staged.mkdir()
        pin(staged, Path(scratch))
        shutil.copytree(staged, target)
    print(f"Pinned {Path(brfp_radio.__file__).parent} in {target}")


if __name__ == "__main__":
    main()
