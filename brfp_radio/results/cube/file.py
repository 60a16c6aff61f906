"""PREFIX.cube.npz: a cube's posterior in little room, with its maps and its summary.

docs/posterior-file.md describes the format. Every later release must still read every format.
"""

import weakref
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.storage import Arrays, part, within
from brfp_radio.results import saved
from brfp_radio.results.cube.correlation import Correlation
from brfp_radio.results.cube.digest import LEAST_COLUMNS, halved, unhalved
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.plane import Plane

SUFFIX = ".cube.npz"
FORMAT_VERSION = 1
# The roots take the room of so many product cubes, unless that leaves them too few columns. A file
# of so many bytes is small whatever its cube.
ROOT_CUBES, SMALL_BYTES = 3, 2e6
# The turn must not repeat the normals that the roots were made of, as a small seed might.
_SEED = 0x7475726E


class LazyArrays(Mapping[str, np.ndarray]):
    """Arrays that are each read once, when they are first asked for."""

    def __init__(self, names: Collection[str], read: Callable[[str], np.ndarray]) -> None:
        self._names, self._read = names, read
        self._held: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._held:
            if name not in self._names:
                raise KeyError(name)
            self._held[name] = self._read(name)
        return self._held[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def thinned(cube: CubePosterior, exact: Floats) -> CubePosterior:
    """With roots of as few columns as the file has room for.

    The sums whose own roots are the rows of `exact` keep their errors, and others do on average.
    """
    rows = sum(len(each.arrays["row"]) for _, each in cube.digests())
    room = max(4 * ROOT_CUBES * len(cube.noise) * cube.grid.ny * cube.grid.nx, SMALL_BYTES)
    before, after = cube.columns, max(int(room / (2 * max(rows, 1))), LEAST_COLUMNS)
    if after >= before:
        return cube
    others = np.random.default_rng(_SEED).standard_normal((after - len(exact), before))
    turn = np.linalg.qr(np.vstack([exact, others]).T)[0].astype(np.float32)
    turn[:, len(exact) :] *= np.sqrt((before - len(exact)) / len(others))

    def read(channel: int) -> Arrays:
        arrays = cube.read(channel)
        if not arrays["is_joint"]:
            return arrays
        return LazyArrays(arrays, lambda k: arrays[k] @ turn if k == "root" else arrays[k])

    return replace(cube, read=read)


def write_cube_file(path: Path, whole: Plane, cube: CubePosterior) -> None:
    """It holds only one channel at a time."""
    head = saved.head_of(whole, whole.summary, FORMAT_VERSION)
    head |= {"noise": cube.noise, "common": cube.correlation.common}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        saved.add_members(archive, head | within("maps", whole.images))
        for channel, digest in cube.digests():
            for name, array in digest.arrays.items():
                # A root is as good as noise, which only wastes the time to deflate it.
                archive.compression = zipfile.ZIP_STORED if name == "root" else zipfile.ZIP_DEFLATED
                saved.add_members(archive, within(str(channel), halved(name, array)))


def read_cube_file(path: Path) -> tuple[Plane, CubePosterior]:
    """The maps with the summary, and the posterior, which keeps the file open."""
    with ExitStack() as stack:
        with saved.damage_explained(path):
            arrays = stack.enter_context(saved.open_archive(path, FORMAT_VERSION))
            whole, names = saved.whole_from(arrays, part("maps", arrays)), defaultdict(list)
            for folder, _, name in (each.partition("/") for each in arrays):
                if not name.endswith("_unit"):
                    names[folder].append(name)
            axis, noise, common = whole.metadata.spectral, arrays["noise"], arrays["common"]
            if axis is None or not len(noise) == len(common) == axis.n_channels:
                raise ValueError("its channels do not match its axis")
            if not all(names[str(each)] for each in np.flatnonzero(np.isfinite(noise))):
                raise ValueError("it lacks a channel")
            correlation = Correlation(by_lag=whole.summary["channel_correlation"], common=common)

        def member(channel: int, name: str) -> np.ndarray:
            own = LazyArrays((name, f"{name}_unit"), lambda each: arrays[f"{channel}/{each}"])
            with saved.damage_explained(path):
                return unhalved(name, own)

        def read(channel: int) -> Arrays:
            return LazyArrays(names[str(channel)], partial(member, channel))

        weakref.finalize(read, stack.pop_all().close)
    return whole, CubePosterior(
        read=read, noise=noise, axis=axis, grid=whole.grid, correlation=correlation
    )
