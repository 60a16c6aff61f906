"""The little that we need of a casacore table, so that either library can supply it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from brfp_radio.arrays import Ints


class TableError(Exception):
    """The library could not do as asked. The message is the library's own."""


class Table(Protocol):
    """A table that is open for reading. Every method may raise `TableError`."""

    n_rows: int
    columns: frozenset[str]

    def keywords(self, column: str | None = None) -> dict[str, Any]:
        """The keywords of a column, or of the table."""
        ...

    def read(self, column: str, rows: slice | Ints, channels: slice | None = None) -> NDArray[Any]:
        """At least one row, all of one shape, with axes (row, channel, correlation).

        Slices have a start and a stop. Row numbers rise.
        """
        ...

    def is_filled(self, column: str, row: int) -> bool:
        """Whether a cell of an array column has a value."""
        ...

    def close(self) -> None:
        """Release the files."""
        ...


OpenTable = Callable[[Path], Table]


def lacks_lock_file(path: Path) -> bool:
    """Whether a table with storage of its own has lost table.lock, which holds its row count."""
    tables = [path, *path.glob("SUBMSS/*")]
    return any(any(each.glob("table.f*")) and not (each / "table.lock").exists() for each in tables)


def whole(table: Table, column: str) -> list[Any]:
    """Every row of a column whose cells have one shape."""
    if table.n_rows == 0:
        return []
    values: list[Any] = table.read(column, slice(0, table.n_rows)).tolist()
    return values


def cell(table: Table, column: str, row: int) -> Any:
    """One cell, whatever the shapes of the others."""
    return table.read(column, slice(row, row + 1))[0]
