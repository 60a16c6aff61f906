"""The data on disk, sorted by channel, so that imaging a channel reads only that channel.

Each part of the observation gives one file of blocks, and each block is one chunk: a header, the
rows' coordinates, and then one run of samples for each channel.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.observation import Part
from brfp_radio.io.vis.parts import BATCH_SAMPLES, RowRange
from brfp_radio.io.workdir import replacing
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import Chunk, Pointing
from brfp_radio.spectral.regridding import Regridded, Regridder

# The pointing's index, whether rows have times and baselines, first channel, channels, and rows.
_HEADER = struct.Struct("<5q")
_ROW = np.dtype([("uvw_m", "<f8", 3), ("time_s", "<f8"), ("baseline", "<i8")])
_SAMPLE = np.dtype([("value", "<c8"), ("weight", "<f4"), ("stated", "<f4")])


@dataclass(kw_only=True, eq=False)
class Tally:
    """What the sorted data amount to.

    Attributes
    ----------
    weights : dict
        For each window of the data, the sum of its weights in each channel of the cube.
    continuum_share : ndarray, shape (channels,)
        The sum of each `Regridded.continuum_share`.
    """

    weights: dict[int, Floats]
    continuum_share: Floats
    n_invalid: int = 0

    @property
    def total(self) -> Floats:
        return sum(self.weights.values(), np.zeros(len(self.continuum_share)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Spill:
    """The files of one cube's sorted data."""

    folder: Path
    n_parts: int
    axis: SpectralAxis
    pointings: tuple[Pointing, ...]
    stem: str = "part"

    def in_layers(self, count: int) -> "Spill":
        """Other files beside these, for data whose pointings have so many layers."""
        layered = (replace(each, layer=n) for each in self.pointings for n in range(count))
        return replace(self, pointings=tuple(layered), stem="layers")

    def has(self, number: int) -> bool:
        return self._path(number, "tally").exists()

    def write(
        self,
        read: Callable[[Part], Iterator[Chunk]],
        regridder: Regridder,
        numbered: tuple[int, Part],
    ) -> None:
        """Sort one part. Its tally comes last, and so marks it as done."""
        number, part = numbered
        if isinstance(part, RowRange):
            part = part.narrowed(regridder.columns)
        count, n_invalid = self.axis.n_channels, 0
        weights: dict[int, Floats] = defaultdict(lambda: np.zeros(count))
        continuum_share = np.zeros(count)
        with replacing(self._path(number, "data")) as file:
            for chunk in read(part):
                n_invalid += chunk.n_invalid
                if block := regridder.regrid(chunk):
                    self._append(file, chunk, block)
                    span = slice(block.first, block.first + len(block.continuum_share))
                    weights[chunk.window][span] += block.spectra.weights.sum(axis=1, dtype=float)
                    continuum_share[span] += block.continuum_share
        with replacing(self._path(number, "tally")) as file:
            for array in ([n_invalid, *weights], [continuum_share, *weights.values()]):
                np.save(file, array)

    def tally(self) -> Tally:
        tally = Tally(weights={}, continuum_share=np.zeros(self.axis.n_channels))
        for number in range(self.n_parts):
            with self._path(number, "tally").open("rb") as file:
                n_invalid, *windows = np.load(file).tolist()
                continuum_share, *weights = np.load(file)
            tally.n_invalid += n_invalid
            tally.continuum_share += continuum_share
            for window, each in zip(windows, weights, strict=True):
                tally.weights[window] = tally.weights.get(window, 0.0) + each
        return tally

    def chunks(self, channel: int) -> Iterator[Chunk]:
        """One channel's unflagged samples, gathered by pointing into few, large chunks."""
        waiting: dict[tuple[int, int], list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        n_waiting = 0
        for key, rows, samples in self._runs(channel):
            waiting[key].append((rows, samples))
            n_waiting += len(rows)
            if n_waiting >= BATCH_SAMPLES:
                yield from (self._chunk(channel, *each) for each in waiting.items())
                waiting.clear()
                n_waiting = 0
        yield from (self._chunk(channel, *each) for each in waiting.items())

    def measure(
        self, channel: int, gridder: Callable[[Iterator[Chunk]], Measurement]
    ) -> Measurement:
        return gridder(self.chunks(channel))

    def _path(self, number: int, kind: str) -> Path:
        return self.folder / f"{self.stem}-{number}.{kind}"

    def _append(self, file: BinaryIO, chunk: Chunk, block: Regridded) -> None:
        is_timed = chunk.time_s is not None and chunk.baseline is not None
        rows, samples = (
            np.zeros(len(block.uvw_m), _ROW),
            np.empty(block.spectra.values.shape, _SAMPLE),
        )
        rows["uvw_m"] = block.uvw_m
        if is_timed:
            rows["time_s"], rows["baseline"] = chunk.time_s, chunk.baseline
        samples["value"], samples["weight"] = block.spectra.values, block.spectra.weights
        samples["stated"] = block.stated
        pointing = self.pointings.index(chunk.pointing)
        file.write(_HEADER.pack(pointing, is_timed, block.first, *samples.shape))
        file.write(rows.data)
        file.write(samples.data)

    def _runs(self, channel: int) -> Iterator[tuple[tuple[int, int], np.ndarray, np.ndarray]]:
        for number in range(self.n_parts):
            with self._path(number, "data").open("rb") as file:
                while header := file.read(_HEADER.size):
                    pointing, is_timed, first, count, n_rows = _HEADER.unpack(header)
                    run = n_rows * _SAMPLE.itemsize
                    start = file.tell() + n_rows * _ROW.itemsize
                    if first <= channel < first + count:
                        rows = np.frombuffer(file.read(n_rows * _ROW.itemsize), _ROW)
                        file.seek(start + (channel - first) * run)
                        samples = np.frombuffer(file.read(run), _SAMPLE)
                        if (used := samples["weight"] > 0).any():
                            yield (pointing, is_timed), rows[used], samples[used]
                    file.seek(start + count * run)

    def _chunk(
        self, channel: int, key: tuple[int, int], runs: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> Chunk:
        rows, samples = (np.concatenate(each) for each in zip(*runs, strict=True))
        pointing, is_timed = key
        return Chunk(
            pointing=self.pointings[pointing],
            uvw_m=rows["uvw_m"].copy(),
            frequency_hz=self.axis.frequency_hz[channel : channel + 1],
            values=samples["value"][:, None].copy(),
            weights=samples["weight"][:, None].copy(),
            time_s=rows["time_s"].copy() if is_timed else None,
            baseline=rows["baseline"].copy() if is_timed else None,
            stated=samples["stated"] / samples["weight"],
        )
