"""A cube's finished planes and their records, in its work folder."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.summary import plain
from brfp_radio.io.workdir import replacing
from brfp_radio.results.products import PRODUCTS

NAMES = (*(product.name for product in PRODUCTS), "summand", "summand-std")


@dataclass(frozen=True, kw_only=True, eq=False)
class Channel:
    """A finished channel. A blank one has no images, and its record says why.

    Attributes
    ----------
    images : dict
        The products, and "summand" and "summand-std": the posterior at the integrated map's beam.
    record : dict
        Its entry in the summary, and under "warnings" what it had to say.
    posterior : dict or None
        What `saved.pack_plane` gives, if it was asked for.
    """

    record: dict[str, Any]
    images: dict[str, Floats] = field(default_factory=dict)
    posterior: dict[str, np.ndarray] | None = None


@dataclass(frozen=True)
class Store:
    """One file of raw single-precision planes for each product; `shape` is (channels, ny, nx)."""

    folder: Path
    shape: tuple[int, int, int]

    @property
    def n_bytes(self) -> int:
        return len(NAMES) * self.shape[0] * self._plane_bytes

    def has(self, channel: int) -> bool:
        return self._record(channel).exists()

    def put(self, channel: int, made: Channel) -> None:
        """The record comes last, and so marks the channel as done."""
        for name in NAMES:
            plane = made.images[name] if made.images else np.full(self.shape[1:], np.nan)
            with os.fdopen(os.open(self._cube(name), os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
                file.seek(channel * self._plane_bytes)
                file.write(np.ascontiguousarray(plane, np.float32).data)
        if made.posterior is not None:
            with replacing(self._posterior(channel)) as archive:
                np.savez(archive, allow_pickle=False, **made.posterior)
        with replacing(self._record(channel)) as record:
            record.write(json.dumps(plain(made.record)).encode())

    def records(self) -> list[dict[str, Any]]:
        return [json.loads(self._record(each).read_text()) for each in range(self.shape[0])]

    def planes(self, name: str) -> Iterator[Floats]:
        """Read rather than mapped, so that a whole cube never counts as the process's memory."""
        with self._cube(name).open("rb") as file:
            for _ in range(self.shape[0]):
                yield np.frombuffer(file.read(self._plane_bytes), np.float32).reshape(
                    self.shape[1:]
                )

    def mapped(self, name: str) -> Floats:
        return np.memmap(self._cube(name), np.float32, "r", shape=self.shape)

    def posteriors(self) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for channel in range(self.shape[0]):
            if self._posterior(channel).exists():
                with np.load(self._posterior(channel)) as arrays:
                    yield channel, dict(arrays)

    @property
    def _plane_bytes(self) -> int:
        return 4 * self.shape[1] * self.shape[2]

    def _cube(self, name: str) -> Path:
        return self.folder / f"{name}.cube"

    def _record(self, channel: int) -> Path:
        return self.folder / f"channel-{channel}.json"

    def _posterior(self, channel: int) -> Path:
        return self.folder / f"posterior-{channel}.npz"
