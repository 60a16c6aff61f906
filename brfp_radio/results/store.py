"""Where a run's planes are kept: in memory, in a cube's work folder, or in its FITS files."""

import fcntl
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.storage import Arrays
from brfp_radio.io.summary import plain
from brfp_radio.io.workdir import replacing
from brfp_radio.results import saved
from brfp_radio.results.companions.polarised import POLARISED
from brfp_radio.results.cube.digest import digest_arrays
from brfp_radio.results.cube.file import LazyArrays
from brfp_radio.results.moments import SUMMAND, SUMMAND_STD
from brfp_radio.results.plane import Plane, stokes_name
from brfp_radio.results.products import PRODUCTS

NAMES = (*(product.name for product in PRODUCTS), SUMMAND, SUMMAND_STD)
BY_STOKES = {product.name for product in PRODUCTS if not product.is_of_all_stokes}
# The digests take about this room, and more for the roots of channels that hold emission.
DIGEST_CUBES = 4


class Store(Protocol):
    """A stack of planes, by channel."""

    def has_cube(self, name: str, stokes: str = "") -> bool:
        """Whether there is a cube of this product, and of this parameter if one is named."""

    def planes(self, name: str, stokes: str = "I") -> Iterator[Floats]:
        """One product, a plane at a time."""

    def by_stokes(self, name: str, stokes: str) -> Floats:
        """All of it, with a first axis for these parameters."""

    def array(self, name: str) -> Floats | None:
        """The same as a cube (channels, ny, nx), if the store has one."""

    def posteriors(self) -> Iterator[tuple[int, Arrays]]:
        """Each channel whose posterior was kept, as `saved.pack_plane` gives it."""


@dataclass
class MemoryStore:
    """A stack of one plane, with its live posterior."""

    held: dict[int, Plane] = field(default_factory=dict)

    def has_cube(self, name: str, stokes: str = "") -> bool:
        return False

    def array(self, name: str) -> None:
        return None

    def planes(self, name: str, stokes: str = "I") -> Iterator[Floats]:
        yield self.held[0].images[stokes_name(name, stokes) if name in BY_STOKES else name]

    def by_stokes(self, name: str, stokes: str) -> Floats:
        return np.array([next(self.planes(name, each)) for each in stokes])

    def posteriors(self) -> Iterator[tuple[int, Arrays]]:
        yield 0, saved.pack_plane(self.held[0], {})


@dataclass(frozen=True)
class DiskStore:
    """One file of raw single-precision planes for each product; `shape` is (channels, ny, nx).

    The cubes of the `polarised` parameters follow that of I in the same file.
    """

    folder: Path
    shape: tuple[int, int, int]
    polarised: str = ""

    @property
    def n_bytes(self) -> int:
        cubes = sum(len(self._held(name)) for name in self._names) + DIGEST_CUBES
        return cubes * self.shape[0] * self._plane_bytes

    def has(self, channel: int) -> bool:
        return self._record(channel).exists()

    def put(self, channel: int, plane: Plane) -> None:
        """Workers call this at the same time. The record comes last, and marks the plane done."""
        blank = np.full(self.shape[1:], np.nan)
        for name in self._names:
            with os.fdopen(os.open(self._cube(name), os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
                # Planes share pages, which a network file system keeps apart only under a lock.
                with suppress(OSError):
                    fcntl.lockf(file, fcntl.LOCK_EX)
                for stokes in self._held(name):
                    image = plane.images[stokes_name(name, stokes)] if plane.images else blank
                    file.seek(self._start(name, stokes) + channel * self._plane_bytes)
                    file.write(np.ascontiguousarray(image, np.float32).data)
        with replacing(self._record(channel)) as record:
            record.write(json.dumps(plain(plane.summary)).encode())

    def put_posterior(self, channel: int, plane: Plane) -> None:
        with replacing(self._posterior(channel)) as archive:
            np.savez(archive, allow_pickle=False, **saved.pack_plane(plane, plane.summary))

    def put_digest(self, channel: int, plane: Plane) -> None:
        """The root is large and is read several times, so it is spared a zip file's checksum."""
        arrays = digest_arrays(plane, channel)
        with replacing(self._root(channel)) as file:
            np.save(file, arrays.pop("root"))
        with replacing(self._digest(channel)) as archive:
            np.savez(archive, allow_pickle=False, **arrays)

    def digest(self, channel: int) -> Arrays:
        """Its file stays open for as long as it is held."""
        arrays, root = np.load(self._digest(channel)), self._root(channel)
        return LazyArrays([*arrays, "root"], lambda k: np.load(root) if k == "root" else arrays[k])

    def records(self) -> list[dict[str, Any]]:
        return [json.loads(self._record(each).read_text()) for each in range(self.shape[0])]

    def planes(self, name: str, stokes: str = "I") -> Iterator[Floats]:
        """Read rather than mapped, so that a whole cube never counts as the process's memory."""
        with self._cube(name).open("rb") as file:
            file.seek(self._start(name, stokes))
            for _ in range(self.shape[0]):
                yield np.fromfile(file, np.float32, self._plane_bytes // 4).reshape(self.shape[1:])

    def has_cube(self, name: str, stokes: str = "") -> bool:
        return name in self._names

    def array(self, name: str) -> Floats | None:
        return self.by_stokes(name, "I")[0] if name in self._names else None

    def by_stokes(self, name: str, stokes: str) -> Floats:
        shape = (len(stokes) if name in BY_STOKES else 1, *self.shape)
        cubes = np.memmap(self._cube(name), np.float32, "r", self._start(name, stokes[0]), shape)
        return (
            cubes
            if len(cubes) == len(stokes)
            else np.broadcast_to(cubes, (len(stokes), *self.shape))
        )

    def posteriors(self) -> Iterator[tuple[int, Arrays]]:
        for channel in range(self.shape[0]):
            if self._posterior(channel).exists():
                with np.load(self._posterior(channel)) as arrays:
                    yield channel, dict(arrays)

    @property
    def _names(self) -> tuple[str, ...]:
        return (*NAMES, *(each.name for each in POLARISED if "QU" in self.polarised))

    def _held(self, name: str) -> str:
        return "I" + self.polarised * (name in BY_STOKES)

    def _start(self, name: str, stokes: str) -> int:
        return max(self._held(name).find(stokes), 0) * self.shape[0] * self._plane_bytes

    @property
    def _plane_bytes(self) -> int:
        return 4 * self.shape[1] * self.shape[2]

    def _cube(self, name: str) -> Path:
        return self.folder / f"{name}.cube"

    def _record(self, channel: int) -> Path:
        return self.folder / f"channel-{channel}.json"

    def _posterior(self, channel: int) -> Path:
        return self.folder / f"posterior-{channel}.npz"

    def _digest(self, channel: int) -> Path:
        return self.folder / f"digest-{channel}.npz"

    def _root(self, channel: int) -> Path:
        return self.folder / f"root-{channel}.npy"


class WrittenStore:
    """The cubes that a run wrote, mapped from those of its FITS files that are still there.

    `shape` is (channels, ny, nx). `factors` took each product's planes to its file's unit.
    """

    def __init__(
        self, prefix: str, shape: tuple[int, ...], stokes: str, factors: Mapping[str, list[float]]
    ) -> None:
        self._prefix, self._stokes, self._factors = prefix, stokes, factors
        paths = {name: Path(f"{prefix}.{name}.fits") for name in factors}
        self._cubes = {name: _mapped(each, shape) for name, each in paths.items() if each.exists()}

    def planes(self, name: str, stokes: str = "I") -> Iterator[Floats]:
        cube = self._cubes[name][max(self._stokes.find(stokes), 0) % len(self._cubes[name])]
        return (each / factor for each, factor in zip(cube, self._factors[name], strict=True))

    def array(self, name: str) -> Floats | None:
        return self.by_stokes(name, "I")[0] if name in self._cubes else None

    def has_cube(self, name: str, stokes: str = "") -> bool:
        return name in self._cubes and stokes in self._stokes

    def by_stokes(self, name: str, stokes: str) -> Floats:
        first = max(self._stokes.find(stokes[0]), 0) % len(self._cubes[name])
        cubes = self._cubes[name][first : first + len(stokes)]
        factors = 1 / np.array(self._factors[name])
        return cubes if (factors == 1).all() else scaled_cube(cubes, factors)

    def posteriors(self) -> Iterator[tuple[int, Arrays]]:
        return saved.saved_planes(Path(self._prefix + saved.SUFFIX))


def scaled_cube(cube: Floats, factors: Floats) -> Floats:
    """Each channel times its factor, in a temporary file: a cube may be larger than memory."""
    with tempfile.TemporaryFile() as file:
        scaled = np.memmap(file, np.float32, "w+", shape=cube.shape)
    np.multiply(cube, factors.astype(np.float32)[:, None, None], out=scaled)
    scaled.flags.writeable = False
    return scaled


def _mapped(path: Path, shape: tuple[int, ...]) -> Floats:
    """The pixels of a product's file, with a first axis for the Stokes parameters."""
    with saved.damage_explained(path), path.open("rb") as file:
        header = fits.Header.fromfile(file)
        sides = tuple(header[f"NAXIS{axis}"] for axis in (4, 3, 2, 1))
        if sides[1:] != shape or header["BITPIX"] != -32:
            raise ValueError("it is not the cube that the run wrote")
        return np.memmap(path, ">f4", "r", file.tell(), sides)
