"""The one set of gains that a cube's channels share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from brfp_radio.arrays import scramble
from brfp_radio.errors import InputError
from brfp_radio.measure.gains.solution import GainErrors, GainSolution, SharedGains, pooled
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.gridding.averages import groups_of
from brfp_radio.progress import track
from brfp_radio.runtime.workers import TASKS_PER_THREAD, Workers
from brfp_radio.workflows.cube.channel import unheard
from brfp_radio.workflows.plan import Task

# So many of the brightest channels measure the offsets. Each is imaged once more for it.
PROBES = 3
# A signal of this χ² measures the errors of 5° that calibration leaves, but only just.
LEAST_SIGNAL = 1000.0
# A source in the primary beam stays coherent on a baseline for about this long, or longer.
COHERENT_SECONDS = 300.0


@dataclass(frozen=True, eq=False)
class CubeGains:
    """All the gains; those that are divided out of the data first, and the fit behind any drift;
    and the offsets, which are the prior of a lone channel's. Joined channels have all the gains
    divided out, and share their `errors`."""

    table: GainTable | None
    applied: GainTable | None = None
    drifts: GainSolution | None = None
    offsets: SharedGains | None = None
    errors: GainErrors | None = None

    def for_channel(self, task: Task) -> Task:
        """A channel whose neighbours found no errors need not look for its own."""
        if task.slices is not None:
            slices = replace(task.slices, gain_errors=self.errors)
            return replace(task, selfcal="off", gains=self.table, slices=slices)
        selfcal = "off" if self.offsets is None else "constant"
        return replace(task, selfcal=selfcal, gains=self.applied, shared_gains=self.offsets)


def calibrate(whole_band: Task, channels: Mapping[int, Task], workers: Workers) -> CubeGains:
    """Drifts come from the whole band, continuum and all, and then offsets from bright channels."""
    selfcal, table, found = whole_band.selfcal, whole_band.gains, None
    if selfcal == "off" or not whole_band.observation.antenna_names:
        return CubeGains(table, table)
    if selfcal == "auto":
        found = replace(whole_band, mask=None, hint=None).infer(whole_band.measure()).gains
        table = whole_band.all_gains(found)
    tasks, count = list(channels.values()), min(TASKS_PER_THREAD * workers.count, len(channels))
    # A channel's signal takes less time to find than a task does to send.
    done = workers.map(_signals, [tasks[first::count] for first in range(count)])
    signals = dict(chain(*(own for _, own in track(done, "Finding bright channels", count))))
    brightest = sorted(channels, key=signals.__getitem__)[-PROBES:]
    if sum(signals[at] for at in brightest) < LEAST_SIGNAL:
        return CubeGains(table, table, found)
    probes = [replace(channels[at], selfcal="constant", gains=table) for at in brightest]
    solved = track(workers.map(_own_gains, probes), "Measuring gains", len(probes))
    if not (solutions := [own for _, own in sorted(solved, key=lambda x: x[0].channel) if own]):
        return CubeGains(table, table, found)
    offsets, shared = pooled(solutions)
    errors = None if shared is None else GainErrors.of(shared, solutions)
    return CubeGains(probes[0].all_gains(offsets), table, found, shared, errors)


def _signals(tasks: Sequence[Task]) -> list[tuple[int, float]]:
    return [(task.channel, _signal(task)) for task in tasks]


def _signal(task: Task) -> float:
    """The χ² of a channel's sky, from how its samples agree along each baseline."""
    alone = together = n_samples = n_blocks = 0.0
    for chunk in task.source.chunks(task.channel):
        assert chunk.baseline is not None
        assert chunk.time_s is not None
        block = groups_of(scramble(chunk.baseline, chunk.time_s // COHERENT_SECONDS))[0]
        weights, values = chunk.weights[:, 0], chunk.values[:, 0]
        total, real, imaginary = (
            np.bincount(block, weights * x) for x in (1.0, values.real, values.imag)
        )
        alone += float(weights @ np.abs(values) ** 2)
        together += float(np.sum((real**2 + imaginary**2) / total))
        n_samples, n_blocks = n_samples + len(block), n_blocks + len(total)
    if n_samples < 1.5 * n_blocks or alone <= together:
        # Too few repeats to measure the noise by, so the weights' word is taken.
        return alone - 2 * n_samples
    return together / (alone - together) * 2 * (n_samples - n_blocks) - 2 * n_blocks


def _own_gains(task: Task) -> GainSolution | None:
    try:
        with unheard():
            return replace(task, spacings=None, slices=None).infer(task.measure()).gains
    except InputError:
        return None
