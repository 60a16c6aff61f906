"""The antennas and the times for which gains are solved."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.measure.gridding.averages import Averages
from brfp_radio.measure.visibilities import Execution

# Each execution has at most so many times, and all the antennas together so many gains.
MOST_TIMES, MOST_GAINS = 2048, 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class GainSchedule:
    """The antennas and the times that have gains: a row for each antenna of each execution.

    Attributes
    ----------
    antennas : tuple of (Execution, int)
        Each row's execution, and the antenna's number in its file.
    start_s : dict
        The first time of each execution. Its others follow at `step_s`.
    """

    antennas: tuple[tuple[Execution, int], ...]
    start_s: dict[Execution, float]
    step_s: float
    n_times: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.antennas), self.n_times

    @property
    def time_s(self) -> Floats:
        starts = np.array([self.start_s[execution] for execution, _ in self.antennas])
        return starts[:, None] + self.step_s * np.arange(self.n_times)

    def slots(self, execution: Execution, baseline: Ints, time_s: Floats) -> tuple[Ints, Ints]:
        """The flat index of each sample's two gains."""
        steps = np.rint((time_s - self.start_s[execution]) / self.step_s)
        column = np.clip(steps, 0, self.n_times - 1).astype(np.intp)
        rows = self._rows[execution]
        first, second = (rows[each] for each in np.divmod(baseline, 65_536))
        return first * self.n_times + column, second * self.n_times + column

    @cached_property
    def _rows(self) -> dict[Execution, Ints]:
        """For each execution, the row of each antenna."""
        size = max(number for _, number in self.antennas) + 1
        rows: dict[Execution, Ints] = {
            execution: np.zeros(size, np.intp) for execution in self.start_s
        }
        for row, (execution, number) in enumerate(self.antennas):
            rows[execution][number] = row
        return rows


def schedule_for(
    data: Iterable[tuple[Execution, Averages]], least_step_s: float | None
) -> GainSchedule:
    """One time for each execution, or with `least_step_s` one for each integration or so."""
    own: dict[Execution, list[Averages]] = {}
    for execution, averages in data:
        own.setdefault(execution, []).append(averages)
    antennas, times = [], {}
    for execution in sorted(own):
        baselines = np.unique(np.concatenate([each.baseline for each in own[execution]]))
        antennas += [(execution, each) for each in np.unique(np.divmod(baselines, 65_536)).tolist()]
        times[execution] = np.concatenate([each.time_s for each in own[execution]])
    span = max(float(np.ptp(each)) for each in times.values())
    if least_step_s is None or span <= least_step_s:
        middles = {e: float(each.min() + each.max()) / 2 for e, each in times.items()}
        return GainSchedule(
            antennas=tuple(antennas), start_s=middles, step_s=max(span, 1.0), n_times=1
        )
    gaps = np.concatenate([np.diff(np.unique(each.round(2))) for each in times.values()])
    most_steps = max(min(MOST_TIMES, MOST_GAINS // len(antennas)) - 1, 2)
    step = min(max(float(np.median(gaps)), least_step_s, span / most_steps), span / 2)
    starts = {execution: float(each.min()) for execution, each in times.items()}
    return GainSchedule(
        antennas=tuple(antennas), start_s=starts, step_s=step, n_times=round(span / step) + 1
    )
