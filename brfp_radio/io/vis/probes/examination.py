"""The samples that the survey gathers, and what is made of them once it is done."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from brfp_radio.io.vis.dataset import Catalogue, Rows
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.parts import ReadPlan, RowRange, Stream
from brfp_radio.io.vis.probes.repeats import Witness, find_repeats
from brfp_radio.io.vis.probes.sample import RowSample, run_keys, step_s
from brfp_radio.io.vis.probes.subsets import subsets_of
from brfp_radio.io.vis.probes.thermal import Thermal, thermal_noise
from brfp_radio.measure.visibilities import Pointing, Subset

# Rows for each window and stint, which give its noise to 2%; fewer where a file has many of those.
MOST_ROWS, LEAST_ROWS, ROWS_IN_ALL = 1024, 128, 32_768


class Examination:
    """Of one file. `offer` it all the usable rows, and then `conclude`."""

    def __init__(self, plan: ReadPlan, catalogue: Catalogue) -> None:
        self._plan, self._catalogue = plan, catalogue
        self._seen: set[tuple[Stream, int, Pointing]] = set()
        self._samples: dict[tuple[Stream, int], RowSample] = {}
        self.witnesses: dict[Stream, Witness] = {}
        self._found: dict[tuple[Stream, int], Thermal] = {}

    @property
    def pointings(self) -> set[Pointing]:
        return {replace(p, subset=self._plan.subset_of(s, stint)) for s, stint, p in self._seen}

    def offer(self, stream: Stream, rows: Rows) -> None:
        if not len(rows):
            return
        if stream not in self.witnesses:
            self.witnesses[stream] = Witness(plan=self._plan, stream=stream, step_s=step_s(rows))
        self.witnesses[stream].offer(rows)
        stints = self._plan.executions.stints_of(rows)
        self._seen.update(
            (stream, int(stints[at][0]), p) for _, p, at in self._plan.by_pointing(rows)
        )
        for stint in np.flatnonzero(np.bincount(stints)).tolist():
            own = rows.where(stints == stint)
            sample = self._samples.setdefault((stream, stint), RowSample(MOST_ROWS))
            sample.offer(own, run_keys(own, step_s(own)))

    def conclude(self) -> ReadPlan:
        """Read the samples. The plan then keeps apart what is weighted differently."""
        count = min(max(ROWS_IN_ALL // max(len(self._samples), 1), LEAST_ROWS), MOST_ROWS)
        with self._plan.source.open() as reader:
            for (stream, stint), sample in self._samples.items():
                n_channels = len(self._catalogue.windows[stream.spw].frequency_hz)
                found = thermal_noise(reader, stream, sample.rows(count), n_channels)
                self._found[stream, stint] = found
        self._plan = replace(self._plan, subsets=dict(self._subsets()))
        return self._plan

    def correlation(self, window: int) -> tuple[float, ...]:
        """Of a window's channels 1, 2, ... apart, in its surest sample."""
        own = [each for (stream, _), each in self._found.items() if stream.window == window]
        return min(own, key=lambda each: each.error, default=Thermal()).correlation

    def _subsets(self) -> Iterator[tuple[tuple[int, int, int], Subset]]:
        by_execution: dict[int, list[tuple[Stream, int]]] = defaultdict(list)
        for stream, stint in sorted(self._found, key=lambda each: (each[0].window, each[1])):
            by_execution[self._plan.executions.execution[stint]].append((stream, stint))
        for cells in by_execution.values():
            numbers = subsets_of([self._found[each] for each in cells])
            for number in range(numbers.max() + 1) if numbers.any() else ():
                members = [cells[at] for at in np.flatnonzero(numbers == number)]
                subset = Subset(number, tuple(sorted({stream.spw for stream, _ in members})))
                yield from (((s.setup, s.spw, stint), subset) for s, stint in members)


def examined(examinations: Sequence[Examination], observation: Observation) -> Observation:
    """See `Observation.examined`. There is an examination for each file."""
    plans = {plan.dataset: plan for plan in map(Examination.conclude, examinations)}
    of_file = dict(zip(plans, examinations, strict=True))
    witnesses = [witness for each in examinations for witness in each.witnesses.values()]
    return replace(
        observation,
        pointings=tuple(sorted(set().union(*(each.pointings for each in examinations)))),
        windows=tuple(
            replace(window, correlation=of_file[window.dataset].correlation(index))
            for index, window in enumerate(observation.windows)
        ),
        parts=tuple(
            replace(part, plan=plans[part.plan.dataset]) if isinstance(part, RowRange) else part
            for part in observation.parts
        ),
        repeats=tuple(find_repeats(witnesses, observation.windows, observation.paths)),
    )
