"""Tables through casatools."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brfp_radio.arrays import Ints
from brfp_radio.io.casa import import_casa
from brfp_radio.io.vis.ms.table import TableError, lacks_lock_file

# casatools widens every number; these are the types in the file.
_STORED_AS = {"complex": np.complex64, "float": np.float32, "int": np.int32}
# Tools that open one path share one casacore table, which is not safe across threads.
_ONE_AT_A_TIME = RLock()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        with _ONE_AT_A_TIME:
            yield
    except (RuntimeError, OSError, UnicodeError) as error:
        raise TableError(str(error)) from error


class CasaTable:
    """A `Table`. It takes no lock, since a lock is a write to the user's table.lock."""

    def __init__(self, path: Path) -> None:
        self._tool = import_casa().table()
        with ExitStack() as stack, _translated():
            # casatools would create the missing file.
            if lacks_lock_file(path):
                path = _mirror(path, Path(stack.enter_context(TemporaryDirectory())))
            self._tool.open(str(path), lockoptions={"option": "usernoread"}, nomodify=True)
            stack.callback(self._tool.close)
            self.n_rows: int = self._tool.nrows()
            self.columns = frozenset(self._tool.colnames())
            self._cleanup = stack.pop_all()

    def keywords(self, column: str | None = None) -> dict[str, Any]:
        with _translated():
            return dict(self._tool.getcolkeywords(column) if column else self._tool.getkeywords())

    def read(self, column: str, rows: slice | Ints, channels: slice | None = None) -> NDArray[Any]:
        with _translated():
            if isinstance(rows, slice):
                return _get(self._tool, column, rows, channels)
            selected = self._tool.selectrows(rows.tolist())
            try:
                return _get(selected, column, slice(0, len(rows)), channels)
            finally:
                selected.close()

    def is_filled(self, column: str, row: int) -> bool:
        with _translated():
            if not self._tool.iscelldefined(column, row):
                return False
            (shape,) = self._tool.getcolshapestring(column, row, 1)
        return not {"", "0"} & set(shape.strip("[]").split(", "))

    def close(self) -> None:
        with _ONE_AT_A_TIME:
            self._cleanup.close()


def _get(tool: Any, column: str, rows: slice, channels: slice | None) -> NDArray[Any]:
    count, kind = rows.stop - rows.start, tool.coldatatype(column)
    if kind == "string":
        # getcol garbles letters beyond ASCII.
        return np.array([tool.getcell(column, row) for row in range(rows.start, rows.stop)], object)
    if channels is None:
        values = tool.getcol(column, rows.start, count)
    else:
        corners = [0, channels.start], [-1, channels.stop - 1]
        values = tool.getcolslice(column, *corners, [1, 1], rows.start, count)
    return np.ascontiguousarray(np.asarray(values).T, _STORED_AS.get(kind))


def _mirror(path: Path, scratch: Path) -> Path:
    """The same table, as links in folders of our own."""

    def link(original: str, copy: str) -> None:
        Path(copy).symlink_to(original)

    return shutil.copytree(path, scratch / path.name, copy_function=link)
