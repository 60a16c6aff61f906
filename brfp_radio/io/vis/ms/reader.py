"""The main table of a Measurement Set."""

import logging
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Block, Correlations, Dataset, Rows
from brfp_radio.io.vis.ms.catalogue import no_rows, read_catalogue
from brfp_radio.io.vis.ms.table import OpenTable, Table, TableError, cell, lacks_lock_file

logger = logging.getLogger(__name__)

_DATA_COLUMNS = {"corrected": "CORRECTED_DATA", "data": "DATA", "model": "MODEL_DATA"}
# What casacore says of files that are missing or short, which no other library can read either.
_DAMAGE = re.compile("No such file|does not exist|incorrect number of bytes|Permission denied")
_INSTALL = {
    "arcae": "pip install arcae",
    "casatools": "pip install '.[casa]' in a clone of brfp-radio",
}


def open_measurement_set(path: Path, library: str = "auto", datacolumn: str = "auto") -> Dataset:
    """Describe a Measurement Set. "auto" turns to casatools where arcae cannot open it."""
    if not (path / "table.dat").is_file():
        raise InputError(
            f"{path} is a folder, but not a Measurement Set: it has no table.dat. "
            "Give the folder whose name usually ends in .ms."
        )
    candidates = [library]
    if library == "auto":
        candidates = ["arcae", "casatools"] if find_spec("casatools") else ["arcae"]
    failures: list[Exception] = []
    for candidate in candidates:
        try:
            dataset = _describe(path, candidate, datacolumn)
        except (ImportError, TableError) as error:
            failures.append(error)
            if isinstance(error, TableError) and _DAMAGE.search(str(error)):
                break
            continue
        if failures:
            logger.info("Reading %s with casatools, as arcae failed: %s", path.name, failures[0])
        return dataset
    if damage := [each for each in failures if isinstance(each, TableError)]:
        raise _unreadable(path, damage[0]) from damage[0]
    raise InputError(
        f"Cannot load {candidates[0]} to read {path} ({failures[0]}). "
        f"Install it: {_INSTALL[candidates[0]]}"
    ) from failures[0]


def _unreadable(path: Path, error: TableError) -> InputError:
    cause = " ".join(str(error).split())
    return InputError(
        f"Cannot read {path}: {cause}. It seems damaged or incomplete: copy or unpack it again."
    )


def _describe(path: Path, library: str, datacolumn: str) -> Dataset:
    open_table, absolute = opener(library), path.absolute()
    with closing(open_table(absolute)) as main:
        if not {"UVW", "DATA_DESC_ID", "FLAG"} <= main.columns:
            raise InputError(
                f"{path} is a CASA table, but not a Measurement Set: it has no visibilities. "
                "Give the calibrated data, not an image or a calibration table."
            )
        if main.n_rows == 0:
            raise no_rows(path)
        if lacks_lock_file(absolute):
            logger.warning("%s has lost its table.lock, and may have lost rows with it.", path.name)
        column = _data_column(path, main, datacolumn)
        source = MeasurementSet(
            path=absolute,
            library=library,
            column=column,
            # Calibration rescales WEIGHT to suit CORRECTED_DATA, and leaves SIGMA with DATA.
            use_sigma=column == "DATA" and _holds(main, "CORRECTED_DATA"),
        )
        logger.debug("Reading %s of %s with %s.", column, path, library)
        return Dataset(catalogue=read_catalogue(path, main, open_table), source=source)


def _holds(main: Table, column: str) -> bool:
    ends = (0, main.n_rows - 1)
    return column in main.columns and any(main.is_filled(column, row) for row in ends)


def _data_column(path: Path, main: Table, datacolumn: str) -> str:
    present = [name for name, column in _DATA_COLUMNS.items() if _holds(main, column)]
    if datacolumn in present:
        return _DATA_COLUMNS[datacolumn]
    if datacolumn == "corrected" and "data" in present:
        logger.warning("%s has no CORRECTED_DATA, so DATA is read, as tclean would.", path.name)
        return "DATA"
    if datacolumn == "auto" and present and present[0] != "model":
        return _DATA_COLUMNS[present[0]]
    remedy = f"Choose --datacolumn {' or '.join(present)}."
    raise InputError(
        f"{path} has no {_DATA_COLUMNS.get(datacolumn, 'DATA')} column. "
        + (remedy if present else "Single-dish data cannot be imaged as visibilities.")
    )


@dataclass(frozen=True, kw_only=True)
class MeasurementSet:
    """The `RowSource` of one data column."""

    path: Path
    library: str
    column: str
    use_sigma: bool

    @contextmanager
    def open(self) -> Iterator["_MainTable"]:
        try:
            with closing(opener(self.library)(self.path)) as table:
                yield _MainTable(table, self)
        except TableError as error:
            raise _unreadable(self.path, error) from error


@dataclass(frozen=True)
class _MainTable:
    table: Table
    source: MeasurementSet

    def rows(self, start: int, stop: int) -> Rows:
        def read(column: str) -> NDArray[Any]:
            return self.table.read(column, slice(start, stop))

        return Rows(
            number=np.arange(start, stop),
            time_s=read("TIME"),
            uvw_m=read("UVW"),
            antenna1=read("ANTENNA1"),
            antenna2=read("ANTENNA2"),
            field=read("FIELD_ID"),
            setup=read("DATA_DESC_ID"),
            scan=read("SCAN_NUMBER"),
            state=read("STATE_ID"),
            observation=read("OBSERVATION_ID"),
            subarray=read("ARRAY_ID"),
            flagged=read("FLAG_ROW").view(bool),
        )

    def integration_s(self, row: int) -> float:
        return float(np.fmax(cell(self.table, "INTERVAL", row), 0))

    def flags(self, block: Block) -> Bools:
        return self._read("FLAG", block.rows, block.channels).view(bool)

    def correlations(self, block: Block) -> Correlations:
        weights = self._scatter(block.rows, block.channels)
        if self.source.use_sigma:
            weights = weight_of_sigma(weights)
        values = self._read(self.source.column, block.rows, block.channels)
        return Correlations(values=values, weights=weights, flags=self.flags(block))

    def _read(self, column: str, rows: Ints, channels: slice | None = None) -> NDArray[Any]:
        first, last = int(rows[0]), int(rows[-1])
        unbroken = last - first + 1 == len(rows)
        return self.table.read(column, slice(first, last + 1) if unbroken else rows, channels)

    def _scatter(self, rows: Ints, channels: slice) -> Floats:
        """WEIGHT or SIGMA: for each channel where the file fills that in, else for each row."""
        column = "SIGMA" if self.source.use_sigma else "WEIGHT"
        spectrum = column + "_SPECTRUM"
        ends = (int(rows[0]), int(rows[-1])) if spectrum in self.table.columns else ()
        if any(self.table.is_filled(spectrum, row) for row in ends):
            try:
                values = self._read(spectrum, rows, channels)
            except TableError:
                if len(rows) == 1:
                    raise
                return self._scatter_by_halves(rows, channels)
            # A column of fixed shape that was never written reads as zeros.
            if values.flat[0] != 0 or values.any():
                return values
        return self._read(column, rows)[:, np.newaxis, :]

    def _scatter_by_halves(self, rows: Ints, channels: slice) -> Floats:
        """Concatenation can leave a spectrum in some rows and none in others."""
        n_channels = channels.stop - channels.start
        halves = [self._scatter(half, channels) for half in np.array_split(rows, 2)]
        return np.concatenate(
            [np.broadcast_to(half, (len(half), n_channels, half.shape[2])) for half in halves]
        )


def weight_of_sigma(sigma: Floats) -> Floats:
    """Return 1/σ². A σ that is not positive gives a weight that is not positive either."""
    with np.errstate(all="ignore"):
        return np.sign(sigma) / sigma**2


def opener(library: str) -> OpenTable:
    """How "arcae" or "casatools" opens a table. Raises ImportError if it is not installed."""
    if library == "casatools":
        from brfp_radio.io.vis.ms.casa_table import CasaTable

        return CasaTable
    from brfp_radio.io.vis.ms.arcae_table import ArcaeTable

    return ArcaeTable
