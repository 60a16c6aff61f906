"""A copy of a Measurement Set, with a model in its MODEL_DATA column or with gains applied."""

import shutil
import stat
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from arcae.lib.arrow_tables import Table

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Catalogue, RowReader, Rows
from brfp_radio.io.vis.ms.reader import MeasurementSet
from brfp_radio.io.vis.parts import BATCH_SAMPLES, ReadPlan, Stream
from brfp_radio.io.vis.writing.ms_writer import tiled_storage
from brfp_radio.measure.gains.table import GainTable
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


def check_copyable(path: Path, option: str) -> None:
    """Refuse what is no Measurement Set with rows of its own: a copy would write through it."""
    if not (path / "table.dat").is_file():
        raise InputError(
            f"{option} needs a Measurement Set, and {path} is not one"
            + ("; convert it with CASA's importuvfits" if path.is_file() else "")
        )
    if (path / "SUBMSS").exists() or not any(path.glob("table.f*")):
        raise InputError(
            f"{option} cannot copy {path}, which only refers to other Measurement Sets; "
            "make a plain one with CASA's split(keepmms=False)"
        )


def copy_with_model(
    catalogue: Catalogue, plan: ReadPlan, predictors: Mapping[str, Predictor], target: Path
) -> None:
    """Model every row and channel of the fields and windows in `plan`, whether flagged or not.

    Other rows keep their model, or get CASA's default of 1 Jy. `predictors` are by Stokes name.
    """
    copy_table(catalogue.path, target)
    with Table.from_filename(str(target), readonly=False) as table, plan.source.open() as reader:
        is_new = COLUMN not in table.columns()
        if is_new:
            _add_column(table, catalogue)
        _drop_virtual_models(table, plan)
        imaged = {stream.setup for stream in plan.streams}
        for number, rows in _batches(catalogue, reader, "Writing the model"):
            setup = catalogue.setups[number]
            frequency_hz = catalogue.windows[setup.windows[0]].frequency_hz
            modelled = np.isin(rows.field, list(plan.rotations)) & (number in imaged)
            cells = np.zeros((len(rows), len(frequency_hz), len(setup.correlations)), np.complex64)
            cells[~modelled] = responses("I", setup.correlations)
            for name, predict in predictors.items() if modelled.any() else ():
                values = as_in_file(plan, rows[modelled], frequency_hz, predict)
                cells[modelled] += values[..., None] * responses(name, setup.correlations)
            if (written := modelled | is_new).any():
                table.putcol(COLUMN, cells[written], index=(rows.number[written],))
    if (target / "SOURCE").is_dir():
        with Table.from_filename(str(target / "SOURCE"), readonly=False) as sources:
            _drop_virtual_models(sources, plan)


def add_to_model(
    catalogue: Catalogue,
    plan: ReadPlan,
    cells_of: Callable[[RowReader, Stream, Rows], Iterator[ColumnCells]],
    target: Path,
) -> None:
    """Add to the rows that `copy_with_model` has modelled, many at a time."""
    with Table.from_filename(str(target), readonly=False) as table, plan.source.open() as reader:
        for start in track(range(0, catalogue.n_rows, ROWS_AT_ONCE), "Adding the channels"):
            batch = reader.rows(start, min(start + ROWS_AT_ONCE, catalogue.n_rows))
            modelled = np.isin(batch.field, list(plan.rotations)) & np.isfinite(batch.time_s)
            for stream in plan.streams:
                rows = batch.where(modelled & (batch.setup == stream.setup))
                for cells in cells_of(reader, stream, rows) if len(rows) else ():
                    index = cells.rows, cells.channels
                    values = table.getcol(COLUMN, index=index) + cells.values
                    table.putcol(COLUMN, np.ascontiguousarray(values, np.complex64), index=index)


def copy_calibrated(catalogue: Catalogue, plan: ReadPlan, gains: GainTable, target: Path) -> str:
    """Correct every window and correlation of the fields in `plan`; returns the column's name.

    That is the column which was read. The weights stay, as they do in the image.
    """
    assert isinstance(plan.source, MeasurementSet)
    copy_table(catalogue.path, target)
    column, names = plan.source.column, [each.name for each in catalogue.antennas]
    with Table.from_filename(str(target), readonly=False) as table, plan.source.open() as reader:
        for _, batch in _batches(catalogue, reader, "Applying the gains"):
            rows = batch.where(
                np.isin(batch.field, list(plan.rotations)) & np.isfinite(batch.time_s)
            )
            for _, pointing, group in plan.by_pointing(rows) if len(rows) else ():
                own = rows[group]
                factors = gains.corrections(pointing.execution_key, names, own.baseline, own.time_s)
                cells = table.getcol(column, index=(own.number,))
                factors = (factors.conj() if plan.conjugate else factors).astype(cells.dtype)
                cells = cells * factors[:, None, None]
                table.putcol(column, cells, index=(own.number,))
    return column


def _batches(
    catalogue: Catalogue, reader: RowReader, description: str
) -> Iterator[tuple[int, Rows]]:
    """All the rows, a few at a time and of one setup, with its number."""
    step = max(1, BATCH_SAMPLES // max(len(each.frequency_hz) for each in catalogue.windows))
    for start in track(range(0, catalogue.n_rows, step), description):
        batch = reader.rows(start, min(start + step, catalogue.n_rows))
        for number in np.unique(batch.setup).tolist():
            yield number, batch.where(batch.setup == number)


def as_in_file(plan: ReadPlan, rows: Rows, frequency_hz: Floats, predict: Predictor) -> Complexes:
    """The inverse of what reading does to the file's visibilities."""
    values = np.empty((len(rows), len(frequency_hz)), np.complex64)
    for field, pointing, group in plan.by_pointing(rows):
        uvw_m = np.nan_to_num(rows.uvw_m[group], posinf=0.0, neginf=0.0)
        turn: Complexes = np.ones((len(uvw_m), len(frequency_hz)), np.complex64)
        if rotation := plan.rotations[field]:
            uvw_m, turn = rotation.apply(uvw_m, frequency_hz, turn)
        values[group] = predict(pointing, uvw_m, frequency_hz) * turn.conj()
    return values.conj() if plan.conjugate else values


def copy_table(source: Path, target: Path) -> None:
    """Links are followed, so that nothing in the copy leads back to the original."""
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for folder in (target, *filter(Path.is_dir, target.rglob("*"))):
        folder.chmod(folder.stat().st_mode | stat.S_IRWXU)


def _add_column(table: Table, catalogue: Catalogue) -> None:
    column = {"valueType": "COMPLEX", "option": 0, "maxlen": 0, "comment": ""}
    channels = max(len(window.frequency_hz) for window in catalogue.windows)
    correlations = max(len(setup.correlations) for setup in catalogue.setups)
    storage, manager = tiled_storage(COLUMN, channels, correlations)
    table.addcols({COLUMN: column | storage}, {"*1": manager})


def _drop_virtual_models(table: Table, plan: ReadPlan) -> None:
    """CASA would prefer a model that an earlier tclean left in the keywords to the column."""
    for name in {f"definedmodel_field_{field}" for field in plan.rotations} & {
        *table.getkeywords()
    }:
        table.removekeyword(name)
