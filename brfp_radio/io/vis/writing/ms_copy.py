"""A copy of a Measurement Set, with a model in its MODEL_DATA column or with gains applied."""

import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Block, Catalogue, RowReader, Rows
from brfp_radio.io.vis.ms.reader import MeasurementSet, weight_of_sigma
from brfp_radio.io.vis.parts import ReadPlan
from brfp_radio.io.vis.writing import model_column
from brfp_radio.io.vis.writing.model_column import COLUMN, VisibilityModel, batches, cell_shape
from brfp_radio.io.vis.writing.tables import WritableTable, opened_for_writing
from brfp_radio.measure.gains.table import GainTable


def check_measurement_set(path: Path, option: str) -> None:
    """Refuse any other kind of input."""
    if not (path / "table.dat").is_file():
        raise InputError(
            f"{option} needs a Measurement Set, and {path} is not one"
            + ("; convert it with CASA's importuvfits" if path.is_file() else "")
        )


def check_copyable(path: Path, option: str) -> None:
    """Refuse what is no Measurement Set with rows of its own: a copy would write through it."""
    check_measurement_set(path, option)
    if (path / "SUBMSS").exists() or not any(path.glob("table.f*")):
        raise InputError(
            f"{option} cannot copy {path}, which only refers to other Measurement Sets; "
            "make a plain one with CASA's split(keepmms=False)"
        )


def copy_with_model(
    catalogue: Catalogue, plan: ReadPlan, model: VisibilityModel, target: Path
) -> None:
    """Model every row and channel of the fields and windows in `plan`, whether flagged or not.

    Other rows keep their model, or get CASA's default of 1 Jy.
    """
    copy_table(catalogue.path, target)
    imaged = {stream.setup for stream in plan.streams}
    with opened_for_writing(target) as table, plan.source.open() as reader:
        if COLUMN not in table.columns():
            model_column.add_column(table, catalogue)
        model_column.fill_empty_cells(table, catalogue)
        for setup, rows in _imaged_fields(catalogue, plan, reader, "Writing the model"):
            if setup not in imaged:
                continue
            shape = cell_shape(catalogue, setup)
            for numbers in (rows.number[each] for each in batches(len(rows), shape[0])):
                table.put(COLUMN, numbers, np.zeros((len(numbers), *shape), np.complex64))
            for stream, belongs in plan.memberships(rows):
                if not belongs.any():
                    continue
                for cells in model.cells(catalogue, plan, reader, stream, rows.where(belongs)):
                    values = table.get(COLUMN, cells.rows, cells.channels) + cells.values
                    table.put(COLUMN, cells.rows, values.astype(np.complex64), cells.channels)
    model_column.drop_virtual_models(target, plan)


def copy_calibrated(
    catalogue: Catalogue, plan: ReadPlan, gains: GainTable, target: Path
) -> list[str]:
    """Correct every window and correlation of the fields in `plan`, and return the columns' names.

    The column that was read is corrected, and keeps its weights, as it does in the image. If that
    is DATA, the result also replaces any CORRECTED_DATA of those rows, which readers would prefer.
    """
    source = plan.source
    assert isinstance(source, MeasurementSet)
    copy_table(catalogue.path, target)
    names = [each.name for each in catalogue.antennas]
    columns = [source.column, "CORRECTED_DATA"] if source.use_sigma else [source.column]
    with opened_for_writing(target) as table, source.open() as reader:
        for setup, rows in _imaged_fields(catalogue, plan, reader, "Applying the gains"):
            factors = np.empty(len(rows), np.complex64)
            for _, pointing, group in plan.by_pointing(rows):
                key, own = pointing.execution_key, rows[group]
                factors[group] = gains.corrections(key, names, own.baseline, own.time_s)
            factors = factors.conj() if plan.conjugate else factors
            window, n_channels = catalogue.setups[setup].windows[0], cell_shape(catalogue, setup)[0]
            for batch in batches(len(rows), n_channels):
                block = Block(rows=rows.number[batch], window=window, channels=slice(0, n_channels))
                data = reader.correlations(block)
                for column in columns:
                    table.put(column, block.rows, data.values * factors[batch, None, None])
                if source.use_sigma:
                    _weigh_as_data(table, block, np.broadcast_to(data.weights, data.values.shape))
    return columns


def _weigh_as_data(table: WritableTable, block: Block, spectra: Floats) -> None:
    """Give CORRECTED_DATA the weights of DATA: WEIGHT is the former's, and SIGMA the latter's."""
    weights = {"WEIGHT": weight_of_sigma(table.get("SIGMA", block.rows))}
    if "WEIGHT_SPECTRUM" in table.columns():
        weights["WEIGHT_SPECTRUM"] = spectra
    for column, values in weights.items():
        table.put(column, block.rows, np.where(np.isfinite(values), values, 0).astype(np.float32))


def _imaged_fields(
    catalogue: Catalogue, plan: ReadPlan, reader: RowReader, description: str
) -> Iterator[tuple[int, Rows]]:
    """Yield the rows of the fields in `plan`, many at a time and of one setup, with its number."""
    for batch in model_column.all_rows(catalogue, reader, description):
        rows = batch.where(np.isin(batch.field, list(plan.rotations)) & np.isfinite(batch.time_s))
        for setup in np.unique(rows.setup).tolist():
            yield setup, rows.where(rows.setup == setup)


def copy_table(source: Path, target: Path) -> None:
    """Links are followed, so that nothing in the copy leads back to the original."""
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for folder in (target, *filter(Path.is_dir, target.rglob("*"))):
        folder.chmod(folder.stat().st_mode | stat.S_IRWXU)
