"""Gains by antenna and time, as users get them, and the correction of visibilities by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.measure.visibilities import Execution

# A stored format: see docs/calibration.md.
ROW = np.dtype(
    [
        *[(name, "i4") for name in ("file", "execution", "antenna_id")],
        ("antenna", "U32"),
        *[(name, "f8") for name in ("time", "interval")],
        *[
            (name, "f4")
            for name in ("amplitude", "amplitude_std", "phase", "phase_std", "coherence")
        ],
    ]
)
# Gains serve data up to this long before or after them, since their times are those of averages.
REACH_S = 1200.0


@dataclass(frozen=True, eq=False)
class GainTable:
    """A visibility was observed as g₁ g₂* times the sky's. `rows` has the type `ROW`."""

    rows: np.ndarray

    @classmethod
    def checked(cls, columns: np.ndarray) -> "GainTable":
        """From a stored table. Raises ValueError or KeyError if it is not one."""
        rows = np.empty(len(columns), ROW)
        for name in ROW.names or ():
            rows[name] = columns[name]
        factors = np.array([rows["amplitude"], rows["coherence"]])
        is_finite = np.isfinite([rows["time"], rows["interval"], rows["phase"], *factors]).all()
        if not (len(rows) and is_finite and (factors > 0).all() and rows["antenna_id"].min() >= 0):
            raise ValueError("its gains are missing, not finite or not positive")
        return cls(rows)

    @property
    def time_range_s(self) -> tuple[float, float]:
        """The times that it serves."""
        firsts, lasts = zip(*(each.time_range_s for each in self._executions), strict=True)
        return min(firsts) - REACH_S, max(lasts) + REACH_S

    def corrections(
        self,
        execution: Execution,
        names: Sequence[str],
        baseline: Ints,
        time_s: Floats,
        predicts: bool = False,
    ) -> Complexes:
        """What each sample is to be multiplied by; one for an antenna that has no gain then.

        `names` are those of the samples' antennas, by number. With `predicts`, it is the inverse of
        the gains' expected values instead, which a phase's error makes smaller.
        """
        rows = self.rows
        factors = rows["coherence"] ** (-1 if predicts else 1) / rows["amplitude"]
        factors = np.append(factors * np.exp(-1j * np.radians(rows["phase"])), 1)
        first, second = self._rows_for(
            execution, names, np.array(np.divmod(baseline, 65_536)), time_s
        )
        return factors[first] * factors[second].conj()

    def times(self, other: "GainTable") -> "GainTable":
        """Both sets of gains together, at the times of whichever has the more."""
        fewer, more = sorted((other, self), key=lambda table: len(table.rows))
        rows, found = more.rows.copy(), np.empty(len(more.rows), np.intp)
        for each in more._executions:
            own = rows[each.members]
            found[each.members] = fewer._rows_for(
                each.key, each.names, own["antenna_id"][None], own["time"]
            )[0]
        has, theirs = found >= 0, fewer.rows[found[found >= 0]]
        for name in ("amplitude", "coherence"):
            rows[name][has] *= theirs[name]
        for name in ("amplitude_std", "phase_std"):
            rows[name][has] = np.hypot(rows[name][has], theirs[name])
        rows["phase"][has] += theirs["phase"]
        return GainTable(rows)

    def _rows_for(
        self, execution: Execution, names: Sequence[str], antennas: Ints, time_s: Floats
    ) -> Ints:
        """The row for each of `antennas` (k, samples), or -1.

        Other files of the same observation number things differently, so a sample takes the
        execution that is nearest in time among those that know its antennas by name.
        """
        found, nearest = np.full(antennas.shape, -1), np.full(len(time_s), REACH_S)
        for each in self._executions:
            first, last = each.time_range_s
            distance = np.maximum(np.maximum(first - time_s, time_s - last), 0)
            distance -= REACH_S * (each.key == execution) * (distance < REACH_S)
            if not (is_near := distance < nearest).any():
                continue
            rows = each.rows_for(names, antennas[:, is_near], time_s[is_near])
            is_known = (rows >= 0).any(axis=0)
            chosen = np.flatnonzero(is_near)[is_known]
            found[:, chosen], nearest[chosen] = rows[:, is_known], distance[chosen]
        return found

    @cached_property
    def _executions(self) -> list["_Execution"]:
        keys = np.column_stack([self.rows["file"], self.rows["execution"]])
        return [
            _Execution(
                (file, number), self.rows, np.flatnonzero((keys == (file, number)).all(axis=1))
            )
            for file, number in np.unique(keys, axis=0).tolist()
        ]


class _Execution:
    """The `members` of a table's rows that are of one execution, by antenna and time."""

    def __init__(self, key: Execution, rows: np.ndarray, members: Ints) -> None:
        self.key, self.members, own = key, members, rows[members]
        self._times, column = np.unique(own["time"], return_inverse=True)
        half = own["interval"].max() / 2
        self.time_range_s = float(self._times[0] - half), float(self._times[-1] + half)
        numbers = own["antenna_id"]
        named = dict(zip(numbers.tolist(), own["antenna"].tolist(), strict=True))
        self.names = [named.get(number, "") for number in range(max(named) + 1)]
        self._number_of = {name: number for number, name in named.items()}
        self._has_unique_names = len(self._number_of) == len(named)
        # The last line is for antennas that are not here. A gap takes the nearest gain.
        self._row = np.full((len(self.names) + 1, len(self._times)), -1)
        for number in named:
            held = np.flatnonzero(numbers == number)
            held = held[np.argsort(column[held])]
            self._row[number] = members[held[_nearest(own["time"][held], self._times)]]

    def rows_for(self, names: Sequence[str], antennas: Ints, time_s: Floats) -> Ints:
        numbers = np.arange(antennas.max(initial=0) + 1)
        if self._has_unique_names:
            numbers = np.array(
                [self._number_of.get(name_of(names, n), -1) for n in numbers.tolist()]
            )
        lines = np.minimum(numbers, len(self.names))[antennas]
        return self._row[lines, _nearest(self._times, time_s)]


def name_of(names: Sequence[str], number: int) -> str:
    """An antenna's name in ASCII, as FITS needs it; failing that, its number."""
    name = names[number] if number < len(names) else ""
    return ascii(name.strip())[1:-1][:32].strip() or str(number)


def _nearest(ascending: Floats, wanted: Floats) -> Ints:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)
