"""Tables through arcae."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import arcae
import pyarrow
from numpy.typing import NDArray

from brfp_radio.arrays import Ints
from brfp_radio.io.vis.ms.table import TableError

# Each tile is visited about once, so a larger cache only takes memory.
_CACHE_MIB = 16


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, IndexError, TypeError, UnicodeError) as error:
        raise TableError(str(error)) from error


class ArcaeTable:
    """A `Table`. It takes no lock, since a lock is a write to the user's table.lock."""

    def __init__(self, path: Path) -> None:
        with _translated():
            self._table = arcae.table(str(path), lockoptions="nolock", cache_size=_CACHE_MIB)
            self.n_rows: int = self._table.nrow()
            self.columns = frozenset(self._table.columns())

    def keywords(self, column: str | None = None) -> dict[str, Any]:
        with _translated():
            return dict(self._table.getcolkeywords(column) if column else self._table.getkeywords())

    def read(self, column: str, rows: slice | Ints, channels: slice | None = None) -> NDArray[Any]:
        if not isinstance(rows, slice) and len(rows) == 0:
            raise ValueError("arcae would take no rows to mean all of them")
        index = (rows,) if channels is None else (rows, channels, None)
        with _translated():
            values: NDArray[Any] = self._table.getcol(column, index=index)
        return values

    def is_filled(self, column: str, row: int) -> bool:
        with _translated():
            try:
                shape = self._table.row_shapes(column, (slice(row, row + 1),))[0].as_py()
            except pyarrow.ArrowInvalid as error:
                # This is how an empty cell shows, in a column that declares no dimensions.
                if "dimensions are not consistent" not in str(error):
                    raise
                return False
        return shape is not None and 0 not in shape

    def close(self) -> None:
        self._table.close()
