"""Samples that two uv tables share, to the digits that a text file keeps."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Ints, scramble
from brfp_radio.io.vis.observation import Repeat
from brfp_radio.io.vis.uvtable.columns import Columns

# Numbers are compared to this share, which a table with five digits mostly keeps.
SAME_NUMBER = 1e-4
# Where tables share their baselines and the signal is strong, up to this share agree by chance.
BY_CHANCE = 0.05


def repeats_among(tables: Mapping[int, Columns], paths: Sequence[Path]) -> Iterator[Repeat]:
    keys = {number: _keys(table) for number, table in tables.items()} if len(tables) > 1 else {}
    for first, second in combinations(keys, 2):
        n_shared = len(np.intersect1d(keys[first], keys[second], assume_unique=True))
        if n_shared > max(BY_CHANCE * min(len(keys[first]), len(keys[second])), 1):
            yield Repeat(paths=(paths[first], paths[second]), windows=(0, 0), is_exact=True)


def _keys(table: Columns) -> Ints:
    """Of each sample that has noise; a conjugate has the same."""
    values = table.values[table.values.imag != 0]
    numbers = np.abs([np.hypot(*table.uv[table.values.imag != 0].T), values.real, values.imag])
    length, real, imaginary = np.floor(np.log(numbers.astype(float) + 1e-30) / SAME_NUMBER)
    return np.unique(scramble(scramble(length, real), imaginary))
