"""Where a run's planes are kept: a lone one in memory, and a cube's in its work folder."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.storage import Arrays
from brfp_radio.io.summary import plain
from brfp_radio.io.workdir import replacing
from brfp_radio.results import saved
from brfp_radio.results.companions.polarised import POLARISED
from brfp_radio.results.moments import SUMMAND, SUMMAND_STD
from brfp_radio.results.plane import Plane, stokes_name
from brfp_radio.results.products import PRODUCTS

NAMES = (*(product.name for product in PRODUCTS), SUMMAND, SUMMAND_STD)
BY_STOKES = {product.name for product in PRODUCTS if not product.is_of_all_stokes}


class Store(Protocol):
    """A stack of planes, by channel."""

    def put(self, channel: int, plane: Plane) -> None: ...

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

    def put(self, channel: int, plane: Plane) -> None:
        self.held[channel] = plane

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
        return (
            sum(len(self._held(name)) for name in self._names) * self.shape[0] * self._plane_bytes
        )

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

    def records(self) -> list[dict[str, Any]]:
        return [json.loads(self._record(each).read_text()) for each in range(self.shape[0])]

    def planes(self, name: str, stokes: str = "I") -> Iterator[Floats]:
        """Read rather than mapped, so that a whole cube never counts as the process's memory."""
        with self._cube(name).open("rb") as file:
            file.seek(self._start(name, stokes))
            for _ in range(self.shape[0]):
                yield np.fromfile(file, np.float32, self._plane_bytes // 4).reshape(self.shape[1:])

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
