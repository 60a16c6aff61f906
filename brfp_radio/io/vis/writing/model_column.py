"""MODEL_DATA, in a copy or in the input: what supplies its values, and how it is made ready."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.io.vis.dataset import Catalogue, RowReader, Rows
from brfp_radio.io.vis.ms.reader import opener
from brfp_radio.io.vis.parts import BATCH_SAMPLES, ReadPlan, Stream
from brfp_radio.io.vis.writing.ms_writer import tiled_storage
from brfp_radio.io.vis.writing.tables import WritableTable, opened_for_writing
from brfp_radio.measure.stokes import responses
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.progress import track

# Visibilities (rows, channels) about the image's centre, for baselines in metres and frequencies.
Predictor = Callable[[Pointing, Floats, Floats], Complexes]

COLUMN = "MODEL_DATA"
# A model that changes with the channel costs a transform for each, however few the rows.
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, kw_only=True, eq=False)
class ColumnCells:
    """Some `values` of a column: shape (rows, channels, correlations)."""

    rows: Ints
    channels: slice
    values: Complexes


class VisibilityModel(Protocol):
    """The sky's visibilities, as a file would hold them."""

    def channels(self, catalogue: Catalogue, stream: Stream) -> Ints:
        """Return those of the stream's channels that the image says something about."""
        ...

    def cells(
        self, catalogue: Catalogue, plan: ReadPlan, reader: RowReader, stream: Stream, rows: Rows
    ) -> Iterator[ColumnCells]:
        """Yield terms whose sum is the model of these rows, in all of the window's channels."""
        ...


def as_in_file(plan: ReadPlan, rows: Rows, frequency_hz: Floats, predict: Predictor) -> Complexes:
    """Predict the rows' visibilities, and undo what reading does to those of the file."""
    values = np.empty((len(rows), len(frequency_hz)), np.complex64)
    for field, pointing, group in plan.by_pointing(rows):
        uvw_m = np.nan_to_num(rows.uvw_m[group], posinf=0.0, neginf=0.0)
        turn: Complexes = np.ones((len(uvw_m), len(frequency_hz)), np.complex64)
        if rotation := plan.rotations[field]:
            uvw_m, turn = rotation.apply(uvw_m, frequency_hz, turn)
        values[group] = predict(pointing, uvw_m, frequency_hz) * turn.conj()
    return values.conj() if plan.conjugate else values


def all_rows(catalogue: Catalogue, reader: RowReader, description: str) -> Iterator[Rows]:
    """Yield the file's rows, many at a time, and show the progress."""
    for start in track(range(0, catalogue.n_rows, ROWS_AT_ONCE), description):
        yield reader.rows(start, min(start + ROWS_AT_ONCE, catalogue.n_rows))


def batches(n_rows: int, n_channels: int) -> Iterator[slice]:
    """Split so many rows into runs whose cells fit in memory."""
    step = max(1, BATCH_SAMPLES // n_channels)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def cell_shape(catalogue: Catalogue, setup: int) -> tuple[int, int]:
    """Return how many channels and correlations the rows of a setup have."""
    own = catalogue.setups[setup]
    return len(catalogue.windows[own.windows[0]].frequency_hz), len(own.correlations)


def add_column(table: WritableTable, catalogue: Catalogue) -> None:
    """Add an empty MODEL_DATA."""
    column = {"valueType": "COMPLEX", "option": 0, "maxlen": 0, "comment": ""}
    channels = max(len(window.frequency_hz) for window in catalogue.windows)
    correlations = max(len(setup.correlations) for setup in catalogue.setups)
    storage, manager = tiled_storage(COLUMN, channels, correlations)
    table.add_column(COLUMN, column | storage, manager)


def fill_empty_cells(table: WritableTable, catalogue: Catalogue) -> None:
    """Give the rows that have no model CASA's default: 1 Jy, unpolarised, at the phase centre."""
    empty = table.empty_rows(COLUMN)
    for start in range(0, len(empty), ROWS_AT_ONCE):
        numbers = empty[start : start + ROWS_AT_ONCE]
        setups = table.get("DATA_DESC_ID", numbers)
        for setup in np.unique(setups).tolist():
            rows, shape = numbers[setups == setup], cell_shape(catalogue, setup)
            default = np.array(responses("I", catalogue.setups[setup].correlations), np.complex64)
            for batch in batches(len(rows), shape[0]):
                table.put(COLUMN, rows[batch], np.broadcast_to(default, (len(rows[batch]), *shape)))


def drop_virtual_models(path: Path, plan: ReadPlan, library: str = "arcae") -> None:
    """CASA would prefer a model that an earlier tclean left in the keywords to the column."""
    names = {f"definedmodel_field_{field}" for field in plan.rotations}
    for holder in filter(Path.is_dir, (path, path / "SOURCE")):
        with closing(opener(library)(holder)) as table:
            stale = names & table.keywords().keys()
        if stale:
            with opened_for_writing(holder, library) as writable:
                for name in stale:
                    writable.remove_keyword(name)
