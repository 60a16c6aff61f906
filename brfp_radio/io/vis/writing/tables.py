"""Tables that are open for changing, through either library."""

import errno
import fcntl
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow
from arcae.lib.arrow_tables import Table
from numpy.typing import NDArray

from brfp_radio.arrays import Ints
from brfp_radio.errors import InputError
from brfp_radio.io.casa import import_casa


class WritableTable(Protocol):
    """A table whose write lock is held. Cells have the axes (row, channel, correlation)."""

    def columns(self) -> list[str]:
        """Return the columns' names."""
        ...

    def add_column(self, name: str, description: dict[str, Any], manager: dict[str, Any]) -> None:
        """Add a column, with a data manager of its own."""
        ...

    def remove_column(self, name: str) -> None:
        """Remove a column and its storage."""
        ...

    def empty_rows(self, column: str) -> Ints:
        """Return the numbers of the rows whose cells have no value."""
        ...

    def get(self, column: str, rows: Ints, channels: slice | None = None) -> NDArray[Any]:
        """Read at least one row. The rows' cells must all have one shape."""
        ...

    def put(
        self, column: str, rows: Ints, values: NDArray[Any], channels: slice | None = None
    ) -> None:
        """Write at least one row, from values of the column's own type."""
        ...

    def remove_keyword(self, name: str) -> None:
        """Remove one of the table's keywords."""
        ...

    def close(self) -> None:
        """Write out what is buffered, and release the lock."""
        ...


@contextmanager
def opened_for_writing(path: Path, library: str = "arcae") -> Iterator[WritableTable]:
    """Open a table and lock it, without waiting. The libraries' errors become `OSError`.

    Each library has its own copy of casacore, and locks do not separate them within a process.
    casatools would miss what arcae wrote to a table that it has open, and might later write its
    stale state over it. So such a table is written through casatools, whatever `library` says.
    """
    try:
        table: WritableTable
        if _is_open_in_casatools(path):
            # Any other option would replace that of the script's own tool.
            table = _CasaWriter(path, "default")
        else:
            table = (
                _CasaWriter(path, "autonoread") if library == "casatools" else _ArcaeWriter(path)
            )
        with closing(table):
            yield table
    except (pyarrow.ArrowException, RuntimeError) as error:
        raise OSError(errno.EIO, " ".join(str(error).split())) from error


def check_unlocked(path: Path) -> None:
    """Refuse a table that another process has locked. Opening it would rewrite its small files."""
    if _is_open_in_casatools(path):
        # Closing table.lock here would lift the locks that casatools holds.
        with opened_for_writing(path):
            return
    # The file may be missing, and some cluster file systems have no locks.
    with suppress(OSError), (path / "table.lock").open("r+b") as file:
        try:
            # casacore's readers and writers lock the first byte.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
        except (BlockingIOError, PermissionError):
            raise _locked(path) from None


def _is_open_in_casatools(path: Path) -> bool:
    if "casatools" not in sys.modules:
        return False
    cached = import_casa().table().showcache(verbose=False)
    return any(Path(each).resolve().is_relative_to(path.resolve()) for each in cached)


def _locked(path: Path) -> InputError:
    return InputError(
        f"Cannot write to {path}, since another process has locked it. Close it there (in CASA, "
        "with tb.close() or ms.close(), or by leaving plotms), and try again."
    )


class _ArcaeWriter:
    def __init__(self, path: Path) -> None:
        try:
            # Any other kind of lock would be waited for without end.
            self._table = Table.from_filename(str(path), readonly=False, lockoptions="permanent")
        except pyarrow.ArrowException as error:
            if "Permanent lock" in str(error):
                raise _locked(path) from error
            raise

    def columns(self) -> list[str]:
        return list(self._table.columns())

    def add_column(self, name: str, description: dict[str, Any], manager: dict[str, Any]) -> None:
        self._table.addcols({name: description}, {"*1": manager})

    def remove_column(self, name: str) -> None:
        Table.from_taql(f"ALTER TABLE $1 DROP COLUMN {name}", [self._table]).close()

    def empty_rows(self, column: str) -> Ints:
        query = f"SELECT ROWID() AS NUMBER FROM $1 WHERE NOT ISDEFINED({column})"
        with Table.from_taql(query, [self._table]) as found:
            return np.array(found.getcol("NUMBER") if found.nrow() else (), np.int64)

    def get(self, column: str, rows: Ints, channels: slice | None = None) -> NDArray[Any]:
        return np.array(self._table.getcol(column, index=(rows, channels)))

    def put(
        self, column: str, rows: Ints, values: NDArray[Any], channels: slice | None = None
    ) -> None:
        self._table.putcol(column, np.ascontiguousarray(values), index=(rows, channels))

    def remove_keyword(self, name: str) -> None:
        self._table.removekeyword(name)

    def close(self) -> None:
        try:
            self._table.close()
        finally:
            # A table that failed to close saves itself when it is freed. That must not come later,
            # when it would overwrite what has been done to the file since.
            del self._table


class _CasaWriter:
    def __init__(self, path: Path, locking: str) -> None:
        self._tool = import_casa().table()
        self._tool.open(str(path), lockoptions={"option": locking}, nomodify=False)
        self._tool.lock(write=True, nattempts=1)
        if not self._tool.haslock(write=True):
            self._tool.close()
            raise _locked(path)

    def columns(self) -> list[str]:
        return list(self._tool.colnames())

    def add_column(self, name: str, description: dict[str, Any], manager: dict[str, Any]) -> None:
        self._tool.addcols({name: description}, manager)

    def remove_column(self, name: str) -> None:
        self._tool.removecols(name)

    def empty_rows(self, column: str) -> Ints:
        query = {"query": f"NOT ISDEFINED({column})", "columns": "ROWID() AS NUMBER I4"}
        with closing(self._tool.query(**query)) as found:
            return np.array(found.getcol("NUMBER") if found.nrows() else (), np.int64)

    def get(self, column: str, rows: Ints, channels: slice | None = None) -> NDArray[Any]:
        with closing(self._tool.selectrows(rows.tolist())) as selected:
            if channels is None:
                return np.asarray(selected.getcol(column)).T
            return np.asarray(selected.getcolslice(column, *_corners(channels))).T

    def put(
        self, column: str, rows: Ints, values: NDArray[Any], channels: slice | None = None
    ) -> None:
        with closing(self._tool.selectrows(rows.tolist())) as selected:
            if channels is None:
                selected.putcol(column, np.asfortranarray(values.T))
            else:
                selected.putcolslice(column, np.asfortranarray(values.T), *_corners(channels))

    def remove_keyword(self, name: str) -> None:
        self._tool.removekeyword(name)

    def close(self) -> None:
        with closing(self._tool):
            # Another tool may keep the table open, and readers must not wait for it to close.
            self._tool.flush()
            self._tool.unlock()


def _corners(channels: slice) -> tuple[list[int], ...]:
    """Return the first and last corners and the steps of a slice, as casatools takes them."""
    return [0, channels.start], [-1, channels.stop - 1], [1, 1]
