"""A few rows of a stream, the same in whatever order they come, and their noise without the sky."""

from dataclasses import dataclass, fields, replace

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints, scramble
from brfp_radio.io.vis.dataset import Block, RowReader, Rows
from brfp_radio.io.vis.parts import Stream
from brfp_radio.io.vis.stokes import StokesRecipe

# Rows are sampled in runs of so many integrations of one baseline, which can be differenced.
RUN_INTEGRATIONS = 4
# The times of so many rows show how often a file samples.
_ROWS_FOR_STEP = 20_000


class RowSample:
    """The rows with the lowest keys. Two samples of the same rows agree, whatever their sizes."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._keys: Ints = np.zeros(0, np.int64)
        self._rows: Rows | None = None

    def offer(self, rows: Rows, keys: Ints) -> None:
        if len(keys) > self._size:
            kept = np.flatnonzero(keys <= np.partition(keys, self._size)[self._size])
            rows, keys = rows[kept], keys[kept]
        if (old := self._rows) is not None:
            names = [each.name for each in fields(Rows)]
            rows = Rows(**{n: np.concatenate([getattr(old, n), getattr(rows, n)]) for n in names})
            keys = np.concatenate([self._keys, keys])
        kept = np.argsort(keys, kind="stable")[: self._size]
        self._rows, self._keys = rows[kept], keys[kept]

    def rows(self, most: int | None = None) -> Rows:
        """In the file's order."""
        assert self._rows is not None
        rows = self._rows[:most]
        return rows[np.argsort(rows.number)]


def step_s(rows: Rows) -> float:
    """The usual time between integrations; zero if there is only one."""
    steps = np.diff(np.unique(rows.time_s[:_ROWS_FOR_STEP]))
    return float(np.median(steps)) if len(steps) else 0.0


def run_keys(rows: Rows, step: float) -> Ints:
    """One key for each short run of one baseline."""
    return scramble(rows.baseline, np.floor(rows.time_s / (RUN_INTEGRATIONS * max(step, 1e-3))))


@dataclass(frozen=True, eq=False)
class Strand:
    """Values of shape (rows, channels), and the weights that the file implies for them."""

    values: Complexes
    weights: Floats

    def on(self, channels: Bools | Ints) -> "Strand":
        return Strand(self.values[:, channels], self.weights[:, channels])

    def power(self) -> Floats:
        """χ² for each real number of each row's mean over the channels; NaN if it has none."""
        weights = self.weights.astype(float)
        total = weights.sum(axis=1)
        weighted = (weights * self.values).sum(axis=1)
        return np.abs(weighted) ** 2 / np.where(total > 0, 2 * total, np.nan)


def read_hands(
    reader: RowReader, stream: Stream, numbers: Ints, channels: slice
) -> tuple[Strand, Strand | None]:
    """Rows in any order: what is imaged, and half the hands' difference if they have one."""
    distinct, place = np.unique(numbers, return_inverse=True)
    data = reader.correlations(Block(rows=distinct, window=stream.spw, channels=channels))
    imaged, hands = stream.recipe.combine(data), stream.recipe.hands
    series = Strand(imaged.values[place], imaged.weights[place])
    if len(hands) < 2:
        return series, None
    values = data.values.copy()
    values[..., hands[1]] = -values[..., hands[1]]
    apart = StokesRecipe(hands=hands, vetoes=hands).combine(replace(data, values=values))
    return series, Strand(apart.values[place], apart.weights[place]) if apart.values.any() else None


def changes(rows: Rows, series: Strand) -> Strand:
    """The differences of pairs of successive rows, each of one baseline and field."""
    order = np.lexsort((rows.time_s, rows.baseline, rows.field))
    first, second = order[:-1], order[1:]
    gap_s = rows.time_s[second] - rows.time_s[first]
    is_pair = (rows.baseline[first] == rows.baseline[second]) & (gap_s > 0)
    is_pair &= rows.field[first] == rows.field[second]
    if is_pair.any():
        is_pair &= gap_s <= 1.5 * np.median(gap_s[is_pair])
    first, second = first[is_pair], second[is_pair]
    one, other = series.weights[first].astype(float), series.weights[second].astype(float)
    weights = np.divide(one * other, one + other, out=np.zeros_like(one), where=one > 0)
    return Strand((series.values[first] - series.values[second]) * (weights > 0), weights)
