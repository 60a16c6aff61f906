"""Which rows of a file were observed, and so calibrated, together.

A stint is the rows of one observation and subarray, with no long gap in time. An execution is
one stint, or several that a split by field or window has taken apart.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

import numpy as np

from brfp_radio.arrays import Ints
from brfp_radio.io.vis.dataset import Catalogue, Rows

# A longer gap than a source leaves between the scans of one track, even in VLBI.
LONGEST_GAP_S = 6 * 3600.0
# Each execution costs an image's sums for each field. Beyond these, neighbours in time are joined;
# their noise is still told apart, by stint.
MOST_EXECUTIONS, MOST_FIELD_EXECUTIONS = 12, 96
# Each stint costs a small read in each window.
MOST_STINTS = 64
# A row's key holds its observation, its subarray and its hour, with room for so many of the two.
_SUBARRAYS, _HOURS = 2**8, 2**24


@dataclass(frozen=True, kw_only=True, eq=False)
class Executions:
    """The rising `keys` of the rows, each key's stint, and each stint's execution and setups."""

    n_observations: int
    keys: Ints
    stint: Ints
    execution: Ints
    setups: tuple[frozenset[int], ...]

    def stints_of(self, rows: Rows) -> Ints:
        """A row that was not selected gets a neighbour's."""
        if len(self.execution) == 1:
            return np.zeros(len(rows), np.intp)
        places = np.searchsorted(self.keys, _keys(rows, self.n_observations))
        return self.stint[np.minimum(places, len(self.keys) - 1)]


@dataclass(kw_only=True)
class _Stint:
    first_s: float = inf
    last_s: float = -inf
    keys: list[int] = field(default_factory=list)
    contents: set[tuple[int, int]] = field(default_factory=set)

    def absorb(self, other: "_Stint") -> None:
        self.first_s, self.last_s = min(self.first_s, other.first_s), max(self.last_s, other.last_s)
        self.keys += other.keys
        self.contents |= other.contents

    def gap_s(self, other: "_Stint") -> float:
        """Not positive if the two overlap."""
        return max(other.first_s - self.last_s, self.first_s - other.last_s)

    def complements(self, other: "_Stint") -> bool:
        """Whether it holds other windows at the same time, or other fields in the same windows."""
        if (gap_s := self.gap_s(other)) > LONGEST_GAP_S or self.contents & other.contents:
            return False
        return gap_s <= 0 or {s for _, s in self.contents} == {s for _, s in other.contents}


class Timetable:
    """What was observed in each hour of each observation. `note` rows in any order."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._n_observations = len(catalogue.telescopes)
        self._shape = len(catalogue.fields), len(catalogue.setups)
        self._hours: dict[int, _Stint] = {}

    def note(self, rows: Rows) -> None:
        rows = rows.where(np.isfinite(rows.time_s))
        if not len(rows):
            return
        keys = _keys(rows, self._n_observations)
        order = np.argsort(keys, kind="stable")
        contents = np.ravel_multi_index((rows.field, rows.setup), self._shape)
        for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            key, time_s = int(keys[own[0]]), rows.time_s[own]
            hour = self._hours.setdefault(key, _Stint(keys=[key]))
            pairs = {divmod(each, self._shape[1]) for each in np.unique(contents[own]).tolist()}
            hour.absorb(_Stint(first_s=time_s.min(), last_s=time_s.max(), contents=pairs))

    def executions(self, chosen: set[tuple[int, int]]) -> Executions:
        """Of the rows in these (field, setup), numbered in order of time."""
        stints = _joined(self._stints(chosen), MOST_STINTS)[0]
        wholes: list[_Stint] = []
        whole_of = []
        for stint in stints:
            at = next((n for n, each in enumerate(wholes) if each.complements(stint)), len(wholes))
            wholes += [_Stint()] * (at == len(wholes))
            wholes[at].absorb(stint)
            whole_of.append(at)
        n_fields = len({each for each, _ in chosen})
        most = max(min(MOST_EXECUTIONS, MOST_FIELD_EXECUTIONS // max(n_fields, 1)), 1)
        pairs = sorted((key, number) for number, each in enumerate(stints) for key in each.keys)
        keys, numbers = np.array(pairs, np.int64).reshape(-1, 2).T
        return Executions(
            n_observations=self._n_observations,
            keys=keys,
            stint=numbers,
            execution=_joined(wholes, most)[1][whole_of],
            setups=tuple(frozenset(setup for _, setup in each.contents) for each in stints),
        )

    def _stints(self, chosen: set[tuple[int, int]]) -> list[_Stint]:
        stints: list[_Stint] = []
        for key, hour in sorted(self._hours.items()):
            if not hour.contents & chosen:
                continue
            is_same = stints and stints[-1].keys[-1] // _HOURS == key // _HOURS
            if not is_same or stints[-1].gap_s(hour) > LONGEST_GAP_S:
                stints.append(_Stint())
            stints[-1].absorb(hour)
            stints[-1].contents &= chosen
        return sorted(stints, key=lambda each: each.first_s) or [_Stint()]


def _joined(stints: list[_Stint], most: int) -> tuple[list[_Stint], Ints]:
    """At most so many, parted at the longest gaps, and which of them each of the given is in."""
    gaps = np.array([first.gap_s(second) for first, second in pairwise(stints)])
    is_cut = np.zeros(len(stints), int)
    is_cut[1 + np.argsort(-gaps, kind="stable")[: most - 1]] = 1
    numbers = is_cut.cumsum()
    joined = [_Stint() for _ in range(numbers[-1] + 1)]
    for number, stint in zip(numbers, stints, strict=True):
        joined[number].absorb(stint)
    return joined, numbers


def observations_of(rows: Rows, n_observations: int) -> Ints:
    """Each row's index into the catalogue's telescopes."""
    is_listed = (rows.observation >= 0) & (rows.observation < n_observations)
    return np.where(is_listed, rows.observation, n_observations - 1).astype(np.int64)


def _keys(rows: Rows, n_observations: int) -> Ints:
    hour = np.clip(np.nan_to_num(rows.time_s) / 3600, 0, _HOURS - 1).astype(np.int64)
    array = observations_of(rows, n_observations) * _SUBARRAYS + rows.subarray % _SUBARRAYS
    return array * _HOURS + hour
