"""Which antennas have no cross hands, in a file that has room for all four correlations.

Writers fill the room with zero weights or with flags. Taken as flags, those would cost Stokes I
all its data. Within one window and stint, cross hands are absent from an antenna if they have no
weight on any of its baselines, and from every antenna if none of them is usable.
"""

import logging
from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Bools
from brfp_radio.io.vis.dataset import Catalogue, RowReader, Rows
from brfp_radio.io.vis.parts import AbsentCrossHands, ReadPlan, Stream
from brfp_radio.io.vis.selection.census import pages
from brfp_radio.io.vis.selection.syntax import as_ranges, listing
from brfp_radio.io.vis.stokes import CROSS_HANDS, can_give

logger = logging.getLogger(__name__)

# The first read of a stint has so many rows, and each later one twice as many as the last.
# Ordinary data show every antenna's cross hands within an integration, and are read no further.
_FIRST_ROWS = 64


class _CrossHandSearch:
    """What the samples that have unflagged parallel hands show of one stream's cross hands."""

    def __init__(self, plan: ReadPlan, stream: Stream, catalogue: Catalogue) -> None:
        self._stream, self._executions = stream, plan.executions
        self._names = catalogue.setups[stream.setup].correlations
        self._places = [at for at, name in enumerate(self._names) if name in CROSS_HANDS]
        shape = len(plan.executions.execution), len(catalogue.antennas)
        self._has_data, self._has_weight = np.zeros(shape, bool), np.zeros(shape, bool)
        self._is_usable = np.zeros(shape[0], bool)

    def look(self, reader: RowReader, rows: Rows) -> None:
        """Read those of the rows that could still change the answer."""
        stints = self._executions.stints_of(rows)
        for stint in np.flatnonzero(np.bincount(stints)).tolist():
            own, start = rows.where(stints == stint), 0
            while len(some := own[start : 2 * start + _FIRST_ROWS]):
                start += len(some)
                known = self._has_weight[stint] & self._is_usable[stint]
                unknown = some.where(~(known[some.antenna1] & known[some.antenna2]))
                for batch in self._stream.batches(unknown):
                    self._read(reader, batch, stint)

    def concluded(self, stokes: str) -> Stream:
        """Return the stream, with a record of any cross hands that are absent."""
        lacking = self._has_data & ~(self._has_weight & self._is_usable[:, None])
        if not lacking.any():
            return self._stream
        absent = AbsentCrossHands(
            places=self._places,
            lacking=lacking,
            executions=self._executions,
            are_needed=not can_give(stokes, tuple(n for n in self._names if n not in CROSS_HANDS)),
        )
        recipe = self._stream.recipe
        return replace(self._stream, recipe=replace(recipe, vetoes=recipe.hands), absent=absent)

    def _read(self, reader: RowReader, rows: Rows, stint: int) -> None:
        flags = self._stream.flags(reader, rows)
        is_good = np.logical_and.reduce(~flags[..., list(self._stream.recipe.hands)], axis=2)
        if not (has_data := is_good.any(axis=1)).any():
            return
        rows, is_good = rows.where(has_data), is_good[has_data]
        data = self._stream.correlations(reader, rows)
        weighted = is_good & (data.weights[..., self._places] > 0).all(axis=2)
        self._is_usable[stint] |= (weighted & ~data.flags[..., self._places].any(axis=2)).any()
        _mark(self._has_data[stint], rows)
        _mark(self._has_weight[stint], rows.where(weighted.any(axis=1)))


def _mark(antennas: Bools, rows: Rows) -> None:
    antennas[rows.antenna1] = antennas[rows.antenna2] = True


def with_absent_cross_hands(plan: ReadPlan, catalogue: Catalogue, stokes: str) -> ReadPlan:
    """Return the plan, with streams that know which of their cross hands are absent."""
    searches = {
        stream: _CrossHandSearch(plan, stream, catalogue)
        for stream in plan.streams
        if {catalogue.setups[stream.setup].correlations[at] for at in stream.recipe.vetoes}
        & CROSS_HANDS
    }
    if not searches:
        return plan
    with plan.source.open() as reader:
        for page in pages(reader, catalogue):
            for stream, rows in plan.by_stream(page.where(~page.flagged)):
                if stream in searches:
                    searches[stream].look(reader, rows)
    streams = (searches[s].concluded(stokes) if s in searches else s for s in plan.streams)
    return replace(plan, streams=tuple(streams))


def warn_of_absent_cross_hands(plan: ReadPlan, catalogue: Catalogue, stokes: str) -> None:
    """Say where the cross hands are absent, and what becomes of those rows."""
    found = [(stream.spw, stream.absent) for stream in plan.streams if stream.absent]
    if not found:
        return
    lacking = np.logical_or.reduce([absent.lacking for _, absent in found])
    antennas = (catalogue.antennas[each].name for each in np.flatnonzero(lacking.any(axis=0)))
    n_executions = len(set(plan.executions.execution.tolist()))
    n_lacking = len(set(plan.executions.execution[lacking.any(axis=1)].tolist()))
    logger.warning(
        "In window %s of %s%s, the cross hands of %s have no weight or are all flagged, so they "
        "count as absent. %s",
        as_ranges({spw for spw, _ in found}),
        catalogue.path.name,
        f", in {n_lacking} of {n_executions} executions" if n_executions > 1 else "",
        listing(antennas),
        f"Stokes {stokes} needs them, so those rows are left out; --stokes I would use them."
        if any(absent.are_needed for _, absent in found)
        else f"Stokes {stokes} is made from the parallel hands there.",
    )
