"""The parts of a wide band that are summed apart, so that a spectrum can be fitted to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.vis.observation import Window
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.spectral.continuum import at_reference

# Each part counts as one frequency. Across this much of ln ν, a source whose index is off the mean
# by one varies by under 1% rms, which mostly averages away.
WIDEST = 0.03
# Four parts keep 94% of what an even band says of the index. Each takes the memory of an image.
LEAST_PARTS, MOST_PARTS = 4, 12
# Data that come in layers already, as Q, U and V do, keep their order within each part.
MOST_LAYERS = 3


@dataclass(frozen=True, kw_only=True)
class Banding:
    """Scales chunks by a spectral index, and gives each part between edges a layer. It pickles."""

    edges_hz: tuple[float, ...] = ()
    index: float = 0.0
    reference_hz: float = 1.0

    def __call__(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in at_reference(chunks, self.index, self.reference_hz):
            yield from self._parts(chunk) if self.edges_hz else (chunk,)

    def _parts(self, chunk: Chunk) -> Iterator[Chunk]:
        layers = np.searchsorted(self.edges_hz, chunk.frequency_hz)
        starts = np.flatnonzero(np.diff(layers, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(layers)], strict=True):
            part = replace(
                chunk,
                pointing=replace(
                    chunk.pointing, layer=chunk.pointing.layer + MOST_LAYERS * int(layers[start])
                ),
                frequency_hz=chunk.frequency_hz[start:stop],
                values=chunk.values[:, start:stop],
                weights=chunk.weights[:, start:stop],
                n_invalid=0 if start else chunk.n_invalid,
            )
            if part.n_invalid or part.weights.any():
                yield part


def span_of(windows: Sequence[Window]) -> tuple[float, float]:
    """The lowest and the highest channel's frequency."""
    logs = _logs(windows)
    return float(np.exp(logs[0])), float(np.exp(logs[-1]))


def edges_for(windows: Sequence[Window]) -> tuple[float, ...]:
    """Edges that pass through the wide gaps between windows, and cut the rest evenly."""
    logs = _logs(windows)
    channel = max(float((each.width_hz / each.frequency_hz).max()) for each in windows)
    occupied = np.minimum(np.diff(logs), channel).sum() + channel
    width = max(min(WIDEST, occupied / LEAST_PARTS), 1e-9)
    while len(edges := _edges(logs, width)) >= MOST_PARTS:
        width *= 1.1
    return tuple(np.exp(edges).tolist())


def _logs(windows: Sequence[Window]) -> Floats:
    return np.log(np.unique(np.concatenate([each.frequency_hz for each in windows])))


def _edges(logs: Floats, width: float) -> Floats:
    """Each lies midway between two channels."""
    firsts = []
    for run in np.split(logs, 1 + np.flatnonzero(np.diff(logs) > width)):
        count = max(ceil(np.ptp(run) / width - 0.25), 1)
        firsts += logs.searchsorted(np.linspace(run[0], run[-1], count + 1)[:-1]).tolist()
    after = np.unique(firsts)[1:]
    return (logs[after - 1] + logs[after]) / 2
