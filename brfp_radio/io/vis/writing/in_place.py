"""A model in the input's own MODEL_DATA, as tclean's savemodel='modelcolumn' asks.

The whole model is first predicted into a scratch file. Its cells are then exchanged with those of
the column, so that after a failure a second exchange puts the earlier model back.
"""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from brfp_radio.arrays import Complexes, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.outputs import signals_deferred
from brfp_radio.io.vis.dataset import Catalogue, Rows
from brfp_radio.io.vis.ms.reader import MeasurementSet, opener
from brfp_radio.io.vis.parts import BATCH_SAMPLES, ReadPlan, Stream
from brfp_radio.io.vis.writing import model_column
from brfp_radio.io.vis.writing.model_column import (
    COLUMN,
    ColumnCells,
    VisibilityModel,
    batches,
    cell_shape,
)
from brfp_radio.io.vis.writing.ms_copy import check_measurement_set
from brfp_radio.io.vis.writing.ms_writer import TILE_SAMPLES
from brfp_radio.io.vis.writing.tables import WritableTable, check_unlocked, opened_for_writing

OPTION = "savemodel='modelcolumn'"
_CELL_BYTES = np.dtype(np.complex64).itemsize
# casacore rewrites a table's small files on closing it, and ends the process if it cannot.
_SPARE_BYTES = 1_000_000
_NOT_SAVED = f"The model was not saved, and {COLUMN} is as it was"

_Step = Callable[[WritableTable], None]


def check_writable(path: Path) -> None:
    """Refuse a file whose MODEL_DATA cannot be written now."""
    check_measurement_set(path, OPTION)
    tables = _parts_of(path)
    if not all(any(each.glob("table.f*")) for each in tables):
        raise InputError(
            f"{OPTION} cannot write to {path}, which only refers to another Measurement Set; "
            "make a plain one with CASA's split"
        )
    for table in tables:
        for each in (table, *table.glob("table.*")):
            # The superuser may write anything, but is not meant to write what is marked read-only.
            is_marked = not each.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
            if is_marked or not os.access(each, os.W_OK):
                raise InputError(
                    f"{OPTION} writes to {path}, but {each} is read-only. Work on a copy that you "
                    "may write to, or use savemodel='none'."
                )
        check_unlocked(table)


def write_in_place(files: Sequence[tuple[Catalogue, ReadPlan]], model: VisibilityModel) -> None:
    """Put the model in the selected rows and channels of every file, or else change none."""
    files = [part for catalogue, plan in files for part in _as_plain_files(catalogue, plan)]
    with _explained(_NOT_SAVED):
        staged = [_predicted(catalogue, plan, model) for catalogue, plan in files]
    with signals_deferred(), ExitStack() as undo, _explained(_NOT_SAVED):
        for (catalogue, plan), windows in zip(files, staged, strict=True):
            steps: list[_Step] = []
            undo.callback(_take_back, catalogue.path, _library(plan), steps)
            _write(catalogue, _library(plan), windows, steps)
        for catalogue, plan in files:
            model_column.drop_virtual_models(catalogue.path, plan, _library(plan))
        undo.pop_all()


def _parts_of(path: Path) -> list[Path]:
    """Return the Measurement Sets that make up a multi-MS, or else the file itself."""
    return sorted(each.parent for each in path.glob("SUBMSS/*/table.dat")) or [path]


def _as_plain_files(catalogue: Catalogue, plan: ReadPlan) -> Iterator[tuple[Catalogue, ReadPlan]]:
    """A column cannot be added through a multi-MS, so each of its parts is written on its own."""
    assert isinstance(plan.source, MeasurementSet)
    for path in _parts_of(plan.source.path):
        with closing(opener(plan.source.library)(path)) as table:
            part = replace(catalogue, path=path, n_rows=table.n_rows)
        yield part, replace(plan, source=replace(plan.source, path=path))


@contextmanager
def _explained(outcome: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"{outcome}: {error.strerror or error}"
        raise OSError(error.errno, message, error.filename) from error


@dataclass(frozen=True, kw_only=True, eq=False)
class _StagedWindow:
    """The selected `rows` and `channels` of one window, and the `values` that are to go there."""

    rows: Ints
    channels: Ints
    values: Complexes

    def add(self, cells: ColumnCells) -> None:
        first, stop = np.searchsorted(self.channels, (cells.channels.start, cells.channels.stop))
        own = cells.values[:, self.channels[first:stop] - cells.channels.start]
        self.values[np.searchsorted(self.rows, cells.rows), first:stop] += own

    @property
    def span(self) -> slice:
        return slice(int(self.channels[0]), int(self.channels[-1]) + 1)

    def exchange(self, table: WritableTable, batch: slice, undo: list[_Step]) -> None:
        """Write some of the rows, keep what they held in their place, and add that to `undo`."""
        new, cells = np.array(self.values[batch]), table.get(COLUMN, self.rows[batch], self.span)
        self.values[batch] = cells[:, self.channels - self.span.start]
        undo.append(partial(self.exchange, batch=batch, undo=[]))
        cells[:, self.channels - self.span.start] = new
        table.put(COLUMN, self.rows[batch], cells, self.span)


def _predicted(catalogue: Catalogue, plan: ReadPlan, model: VisibilityModel) -> list[_StagedWindow]:
    """Predict the model of the file's selected samples into a scratch file."""
    with plan.source.open() as reader:

        def selected(description: str) -> Iterator[tuple[Stream, Rows]]:
            for rows in model_column.all_rows(catalogue, reader, description):
                yield from plan.by_stream(rows.where(np.isfinite(rows.time_s)))

        numbers: dict[Stream, list[Ints]] = {}
        for stream, rows in selected("Selecting the rows"):
            numbers.setdefault(stream, []).append(rows.number)
        places = {
            stream: (np.concatenate(parts), channels)
            for stream, parts in numbers.items()
            if len(channels := model.channels(catalogue, stream))
        }
        shapes = [
            (len(own), len(channels), cell_shape(catalogue, stream.setup)[1])
            for stream, (own, channels) in places.items()
        ]
        arrays = _zeros_on_disk(catalogue.path, shapes) if shapes else []
        windows = {
            stream: _StagedWindow(rows=own, channels=channels, values=values)
            for (stream, (own, channels)), values in zip(places.items(), arrays, strict=True)
        }
        for stream, rows in selected("Predicting the model"):
            if window := windows.get(stream):
                for cells in model.cells(catalogue, plan, reader, stream, rows):
                    window.add(cells)
                # tclean leaves zeros where the data are flagged.
                for batch in stream.batches(rows):
                    is_used = stream.unflagged(reader, batch) & ~batch.flagged[:, None]
                    is_used = is_used[:, np.isin(stream.channels, window.channels), None]
                    window.values[np.searchsorted(window.rows, batch.number)] *= is_used
    return list(windows.values())


def _zeros_on_disk(folder: Path, shapes: Sequence[tuple[int, ...]]) -> list[Complexes]:
    """Return arrays of these shapes in one nameless file, which lasts as long as they do."""
    ends = np.cumsum([prod(each) for each in shapes])
    n_bytes = int(ends[-1]) * _CELL_BYTES
    _check_room(folder, n_bytes)
    with TemporaryFile(dir=folder) as file:
        # The space is taken now, since a full disk kills a process that writes to a mapping.
        for start in range(0, n_bytes, BATCH_SAMPLES):
            file.write(bytes(min(BATCH_SAMPLES, n_bytes - start)))
        file.flush()
        parts = np.split(np.memmap(file, np.complex64, "r+"), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _write(
    catalogue: Catalogue, library: str, windows: Sequence[_StagedWindow], undo: list[_Step]
) -> None:
    """Write the staged model, and list in `undo` the steps that would take it back."""
    _check_room(catalogue.path, 0)
    # A new column is saved while it is empty. If its first save failed half way, the table would
    # name storage that does not exist, and could not be opened at all.
    with opened_for_writing(catalogue.path, library) as table:
        if is_new := COLUMN not in table.columns():
            _check_room(catalogue.path, _column_bytes(table, catalogue))
            undo.append(partial(_remove_column, catalogue.path, {*catalogue.path.glob("table.f*")}))
            model_column.add_column(table, catalogue)
    with opened_for_writing(catalogue.path, library) as table:
        model_column.fill_empty_cells(table, catalogue)
        for window in windows:
            for batch in batches(len(window.rows), window.span.stop - window.span.start):
                window.exchange(table, batch, [] if is_new else undo)


def _take_back(path: Path, library: str, steps: Sequence[_Step]) -> None:
    """The table is opened again, since the failure may have been that of closing it."""
    if steps:
        outcome = f"{COLUMN} of {path} may be partly written, so save the model again"
        with _explained(outcome), opened_for_writing(path, library) as table:
            for step in steps:
                step(table)


def _remove_column(path: Path, earlier: set[Path], table: WritableTable) -> None:
    """Remove the new column, and any file of it that casacore lost track of when a write failed."""
    if COLUMN in table.columns():
        table.remove_column(COLUMN)
    for file in {*path.glob("table.f*_TSM*")} - earlier:
        file.unlink()


def _column_bytes(table: WritableTable, catalogue: Catalogue) -> int:
    counts = np.bincount(table.get("DATA_DESC_ID", np.arange(catalogue.n_rows))).tolist()
    # The last tile of each shape is stored whole.
    sizes = (n * prod(cell_shape(catalogue, k)) + TILE_SAMPLES for k, n in enumerate(counts) if n)
    return _CELL_BYTES * sum(sizes)


def _check_room(folder: Path, needed: int) -> None:
    needed += _SPARE_BYTES
    if needed > (free := shutil.disk_usage(folder).free):
        sizes = f"{needed / 1e6:,.1f} MB more are needed, and {free / 1e6:,.1f} MB are free"
        raise OSError(errno.ENOSPC, f"the disk is too full ({sizes})", os.fspath(folder))


def _library(plan: ReadPlan) -> str:
    assert isinstance(plan.source, MeasurementSet)
    return plan.source.library
