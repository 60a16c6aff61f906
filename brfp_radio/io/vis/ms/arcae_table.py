"""Tables through arcae."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import arcae
import numpy as np
import pyarrow
from numpy.typing import NDArray

from brfp_radio.arrays import Ints
from brfp_radio.io.vis.ms.table import TableError

# Each tile is visited about once, so a larger cache only takes memory.
_CACHE_MIB = 16
# So many channels, over all rows, take a few milliseconds to read in vain.
_MOST_UNWANTED = 2**18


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
        with _translated():
            # `getcol` has pyarrow import pandas, if it is there, which is a tenth of a small run.
            is_whole = channels is None or self._reads_whole(column, rows, channels)
            if is_whole and (plain := self._plain(column, rows)) is not None:
                return plain if channels is None else np.ascontiguousarray(plain[:, channels])
            index = (rows,) if channels is None else (rows, channels, None)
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

    def _reads_whole(self, column: str, rows: slice | Ints, channels: slice) -> bool:
        """Whether the cells have these channels, and few others."""
        numbers = range(rows.start, rows.stop) if isinstance(rows, slice) else rows
        first = int(numbers[0])
        shape = self._table.row_shapes(column, (slice(first, first + 1),))[0].as_py()
        if not (shape and len(shape) == 2 and channels.stop <= shape[0]):
            return False
        return bool(len(numbers) * (shape[0] - channels.stop + channels.start) <= _MOST_UNWANTED)

    def _plain(self, column: str, rows: slice | Ints) -> NDArray[Any] | None:
        """The cells as `getcol` would give them; None unless all are filled, and of one shape."""
        found = self._table.to_arrow((rows,), [column]).columns
        if not found or found[0].num_chunks != 1:
            return None
        values, shape = found[0].chunk(0), [len(found[0])]
        while pyarrow.types.is_fixed_size_list(values.type) and not values.null_count:
            shape.append(values.type.list_size)
            values = values.values
        if values.null_count or not 0 < len(values) == prod(shape):
            return None
        if pyarrow.types.is_string(values.type):
            return np.array(values.to_pylist(), object).reshape(shape)
        if not (pyarrow.types.is_integer(values.type) or pyarrow.types.is_floating(values.type)):
            return None
        numbers = np.from_dlpack(values).reshape(shape)
        if "complex" not in self._table.getcoldesc(column)["valueType"]:
            return numbers
        return numbers.view(np.result_type(numbers, np.complex64))[..., 0]
