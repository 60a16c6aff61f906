"""One pass over the selected rows and a few of their flags, but none of their visibilities."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.vis.dataset import Catalogue, RowReader, Rows
from brfp_radio.io.vis.parts import BATCH_SAMPLES, ReadPlan, RowRange, Stream, has_coordinates
from brfp_radio.io.vis.probes.examination import Examination
from brfp_radio.io.vis.selection.census import pages, widened
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.visibilities import Pointing

_SAMPLE_ROWS = 100_000
# Flags are read whole for about this many batches, spread evenly through the data.
_PROBED_BATCHES = 16
# Large enough that opening the file is a small share of reading a part.
_PART_SAMPLES = 8 * BATCH_SAMPLES


@dataclass(kw_only=True)
class Survey:
    """What the selected rows of all files amount to. `add` each file's plan in turn.

    `expected_rows` and `expected_samples` are rough totals, which set how thinly to sample.
    """

    expected_rows: int
    expected_samples: int
    n_samples: int = 0
    integration_s: float = 0.0
    time_range_s: tuple[float, float] = (inf, -inf)
    window_times_s: dict[int, tuple[float, float]] = field(default_factory=dict)
    pointings: set[Pointing] = field(default_factory=set)
    baselines: set[tuple[int, int]] = field(default_factory=set)
    parts: list[RowRange] = field(default_factory=list)
    antennas: dict[int, set[int]] = field(default_factory=dict)
    examinations: list[Examination] = field(default_factory=list)
    _sample: list[Floats] = field(default_factory=list)
    _extremes: Floats = field(default_factory=lambda: np.empty((0, 3)))
    _samples_until_probe: float = 0.0
    _random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def add(self, plan: ReadPlan, catalogue: Catalogue) -> None:
        self.examinations.append(examination := Examination(plan, catalogue))
        with plan.source.open() as reader:
            for page in pages(reader, catalogue):
                cost = np.zeros(len(page), np.int64)
                for stream, selected in plan.by_stream(page):
                    stated_s = reader.integration_s(int(selected.number[0]))
                    integration_s = selected.credible_integration_s(stated_s)
                    self.integration_s = max(self.integration_s, integration_s)
                    self.n_samples += len(selected) * len(stream.channels)
                    cost[selected.number[~selected.flagged] - page.number[0]] += stream.span
                    rows = selected.where(~selected.flagged & has_coordinates(selected))
                    examination.offer(stream, rows)
                    for batch in stream.batches(rows):
                        self._note_rows(plan, stream, batch)
                        self._sample_baselines(reader, plan, stream, batch)
                self.parts += _parts(plan, page, cost)
        self.pointings |= examination.pointings

    @property
    def uvw_sample(self) -> Floats:
        """See `Observation.uvw_sample`. It is empty if all is flagged."""
        sample = np.concatenate([np.empty((0, 3)), *self._sample])
        room = _SAMPLE_ROWS - len(self._extremes)
        if len(sample) > room:
            sample = sample[np.sort(self._random.choice(len(sample), room, replace=False))]
        missing = [each for each in self._extremes if not (sample == each).all(axis=1).any()]
        return np.vstack([sample, *missing])

    def _note_rows(self, plan: ReadPlan, stream: Stream, rows: Rows) -> None:
        self.time_range_s = widened(self.time_range_s, rows.time_s)
        so_far = self.window_times_s.get(stream.window, (inf, -inf))
        self.window_times_s[stream.window] = widened(so_far, rows.time_s)
        seen = np.zeros_like(plan.wanted.baselines)
        seen[rows.antenna1, rows.antenna2] = True
        antennas = np.flatnonzero(seen.any(axis=0) | seen.any(axis=1)).tolist()
        self.antennas.setdefault(stream.window, set()).update(antennas)
        pairs = np.flatnonzero(np.triu(seen | seen.T)).tolist()
        self.baselines.update((plan.dataset, pair) for pair in pairs)

    def _sample_baselines(
        self, reader: RowReader, plan: ReadPlan, stream: Stream, rows: Rows
    ) -> None:
        """Probe every so many batches; in the others, only rows that would set a record."""
        per_metre = (
            np.array([stream.frequency_hz.min(), stream.frequency_hz.max()]) / SPEED_OF_LIGHT
        )
        length_m = rows.length_m
        stride = max(1.0, self.expected_samples / (_PROBED_BATCHES * BATCH_SAMPLES))
        is_probe = self._samples_until_probe <= 0 or not len(self._extremes)
        self._samples_until_probe += len(rows) * len(stream.channels) * (stride * is_probe - 1)
        candidates = length_m > 0
        if not is_probe:
            shortest, longest = np.hypot(self._extremes[:, 0], self._extremes[:, 1])
            candidates &= (length_m * per_metre[0] < shortest) | (length_m * per_metre[1] > longest)
        if not candidates.any():
            return
        rows = rows.where(candidates)
        rows = rows.where(np.logical_or.reduce(stream.unflagged(reader, rows), axis=1))
        if len(rows) == 0:
            return
        uvw_m = _rotated(plan, rows)
        self._note_extremes(uvw_m, per_metre)
        if is_probe:
            share = _SAMPLE_ROWS * stride / self.expected_rows
            uvw_m = uvw_m[self._random.random(len(uvw_m)) < share]
            hertz = self._random.choice(stream.frequency_hz, (len(uvw_m), 1))
            self._sample.append(uvw_m * (hertz / SPEED_OF_LIGHT))

    def _note_extremes(self, uvw_m: Floats, per_metre: Floats) -> None:
        own = _shortest_and_longest(uvw_m) * per_metre[:, np.newaxis]
        self._extremes = _shortest_and_longest(np.concatenate([self._extremes, own]))


def _shortest_and_longest(uvw: Floats) -> Floats:
    length = np.hypot(uvw[:, 0], uvw[:, 1])
    return uvw[[length.argmin(), length.argmax()]]


def _rotated(plan: ReadPlan, rows: Rows) -> Floats:
    uvw_m = rows.uvw_m.copy()
    for index, _, group in plan.by_pointing(rows):
        if rotation := plan.rotations[index]:
            uvw_m[group] = uvw_m[group] @ rotation.matrix.T
    return uvw_m


def _parts(plan: ReadPlan, page: Rows, cost: np.ndarray) -> list[RowRange]:
    """Split a page into ranges of about equal work, given each row's samples to read."""
    numbers, done = page.number[cost > 0], np.cumsum(cost[cost > 0])
    if len(numbers) == 0:
        return []
    count = -(-int(done[-1]) // _PART_SAMPLES)
    cuts = np.searchsorted(done, done[-1] * np.arange(1, count) / count, side="right")
    shares = [share for share in np.split(numbers, cuts) if len(share)]
    return [RowRange(plan, int(share[0]), int(share[-1]) + 1) for share in shares]
