"""What a scenario works with: cached data, and the three imagers."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from scripts.archives import unpack
from scripts.benchmarks.process import ProgramError, Usage, measure
from scripts.benchmarks.tables import Absent

# tclean cleans within automatic masks to twice the noise. WSClean's own masks and thresholds
# mistake sidelobes for noise and stop far sooner, so it cleans everywhere, to this many times ours.
WSCLEAN_SIGMAS = 3
SCALES = [0, 5, 15, 30]
TCLEAN = {
    "deconvolver": "multiscale",
    "scales": SCALES,
    "usemask": "auto-multithresh",
    # With the default thresholds the mask can stay empty, and tclean then cleans nothing.
    "sidelobethreshold": 2.0,
    "noisethreshold": 4.25,
    "nsigma": 2.0,
    "niter": 100_000,
    "weighting": "natural",
    "datacolumn": "data",
}
WSCLEAN = (
    *("-multiscale", "-multiscale-scales", ",".join(map(str, SCALES))),
    *("-mgain", 0.8, "-niter", 100_000),
    *("-weight", "natural", "-data-column", "DATA", "-no-update-model-required", "-temp-dir", "."),
)
_CASA_TASK = (
    "import json, sys; from brfp_radio.io.casa import import_casa; "
    "done = getattr(import_casa('casatasks'), sys.argv[1])(**json.loads(sys.argv[2])); "
    "assert sys.argv[1] != 'tclean' or done['iterdone'], 'tclean cleaned nothing'"
)


class SkippedError(Exception):
    """A scenario lacks what it needs; the message says what."""


@dataclass(frozen=True)
class Job:
    """Visibilities, and the grid on which every program images them."""

    vis: Path
    imsize: int
    cell_arcsec: float


@dataclass(frozen=True, kw_only=True)
class Bench:
    """`quick` asks for small data, to try a scenario out; `shared` holds others' data, if any."""

    work: Path
    shared: Path
    quick: bool = False
    peers: bool = True

    def cached(self, name: str, make: Callable[..., object], *arguments: object) -> Path:
        """The file or folder that `make(path, *arguments)` writes, made only once.

        It is made in another process, since a child inherits its parent's record of peak memory.
        """
        path = self.work / ("quick-data" if self.quick else "data") / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = self._new_folder("making") / name
            with ProcessPoolExecutor(1) as pool:
                pool.submit(make, draft, *arguments).result()
            draft.rename(path)
        return path

    def unpacked(self, archive: str) -> Path:
        """The Measurement Set in a .tar.xz under the shared folder."""
        source = self.shared / archive
        if not source.is_file():
            raise SkippedError(f"there is no {source}; --shared names the folder")
        name = source.name.removesuffix(".tar.xz")
        return self.cached(name, _unpack, source)

    def brfp(self, job: Job, *options: object) -> Usage:
        """`brfp image` with every product but the picture, as out.* in the usage's folder."""
        grid = ("--imsize", job.imsize, "--cell", f"{job.cell_arcsec}arcsec")
        arguments = ("image", job.vis, "-o", "out", "--no-plot", *grid, *options)
        return self.python("from brfp_radio.cli.main import main; main()", *arguments)

    def typical(self, job: Job, *options: object) -> Usage:
        """The median of three such runs, for one so short that the machine's moods show in it."""
        runs = [self.brfp(job, *options) for _ in range(1 if self.quick else 3)]
        return sorted(runs, key=lambda usage: usage.seconds)[len(runs) // 2]

    def tclean(self, job: Job, **parameters: Any) -> Usage | Absent:
        """CASA's tclean; `parameters` add to the usual ones, or replace them."""
        if not (self.peers and find_spec("casatasks")):
            return self._absent("pip install '.[casa]'")
        grid = {"imsize": job.imsize, "cell": f"{job.cell_arcsec}arcsec"}
        return self.casa("tclean", vis=str(job.vis), imagename="out", **TCLEAN | grid | parameters)

    def wsclean(self, job: Job, ours: Usage, *options: object) -> Usage | Absent:
        """WSClean, to a depth set by the map noise that our run of the same job measured."""
        if not (self.peers and shutil.which("wsclean")):
            return self._absent("apt install wsclean")
        grid = ("-size", job.imsize, job.imsize, "-scale", f"{job.cell_arcsec}asec")
        depth = ("-threshold", WSCLEAN_SIGMAS * summary_of(ours)["map_noise_jy_per_beam"])
        command = ("wsclean", "-name", "out", *grid, *depth, *WSCLEAN, *options, job.vis)
        # WSClean runs threads of its own, and refuses to start beside those of OpenBLAS.
        return measure(command, self._new_folder("wsclean"), {"OPENBLAS_NUM_THREADS": "1"})

    def check(self, name: str, *arguments: object) -> list[str]:
        """What a check in the shared folder prints. Its exit status is about its own limits."""
        if not (program := self.shared / name).is_file():
            raise SkippedError(f"there is no {program}; --shared names the folder")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [sys.executable, str(program), *map(str, arguments)]
        done = subprocess.run(
            command, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        if len(lines := done.stdout.splitlines()) < 2:
            raise ProgramError(f"{name} failed: {done.stderr}")
        return lines

    def casa(self, task: str, **parameters: Any) -> Usage:
        return self.python(_CASA_TASK, task, json.dumps(parameters))

    def python(self, code: str, *arguments: object) -> Usage:
        return measure((sys.executable, "-c", code, *arguments), self._new_folder("python"))

    def script(self, path: Path, *arguments: object, threads: int | None = None) -> Usage:
        """Run a script. CPU times need `threads=1`, since idle BLAS threads spin."""
        limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS") if threads}
        return measure((sys.executable, path, *arguments), self._new_folder(path.stem), limits)

    def _absent(self, remedy: str) -> Absent:
        return Absent(f"not installed ({remedy})" if self.peers else "--no-peers")

    def _new_folder(self, kind: str) -> Path:
        (self.work / "runs").mkdir(parents=True, exist_ok=True)
        return Path(mkdtemp(prefix=f"{kind}-", dir=self.work / "runs"))


def summary_of(usage: Usage) -> dict[str, Any]:
    """The JSON summary of a run of `Bench.brfp`."""
    return dict(json.loads((usage.folder / "out.json").read_text()))


def _unpack(path: Path, archive: Path) -> None:
    unpack(archive, path.parent)
