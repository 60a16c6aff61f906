"""The entries of a sparse matrix's inverse on the pattern of its Cholesky factor.

Takahashi's recurrence finds them from the last column to the first, without any of the others.
Columns are taken in panels, so that nearly all the work is in dense matrix products.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from brfp_radio.arrays import Floats, Ints

# Wider panels compute more entries than were asked for; narrower ones spend longer on indexing.
PANEL_COLUMNS = 384


class SelectedInverse:
    """The inverse of L Lᵀ, wherever L or Lᵀ stores an entry."""

    def __init__(self, lower: sparse.csc_array, width: int = PANEL_COLUMNS) -> None:
        self._width = width
        self._rows = _panel_rows(lower, width)
        self._panels: dict[int, Floats] = {}
        for index, rows in reversed(list(enumerate(self._rows))):
            factor = _dense_panel(lower, rows, width)
            root = lapack.dtrtri(factor[:width], lower=True)[0]
            regression = blas.dtrmm(-1.0, root, factor[width:].T, lower=True, trans_a=True).T
            side = self._times(rows[width:], regression)
            top = root.T @ root + regression.T @ side
            # Any asymmetry from rounding would grow from panel to panel, without bound.
            self._panels[index] = np.vstack([(top + top.T) / 2, side])

    @property
    def diagonal(self) -> Floats:
        return np.concatenate([self._panels[index].diagonal() for index in range(len(self._rows))])

    def block(self, indices: Ints) -> Floats:
        """The inverse among ascending indices, with zero for each pair that was not computed."""
        block = np.empty((len(indices), len(indices)))
        for columns, strip in self._strips(indices):
            block[columns.start :, columns], block[columns, columns.start :] = strip, strip.T
        return block

    def _times(self, indices: Ints, matrix: Floats) -> Floats:
        """`block(indices) @ matrix`, without forming the block."""
        product = np.zeros(matrix.shape)
        for columns, strip in self._strips(indices):
            product[columns.start :] += strip @ matrix[columns]
            product[columns] += strip[strip.shape[1] :].T @ matrix[columns.stop :]
        return product

    def _strips(self, indices: Ints) -> Iterator[tuple[slice, Floats]]:
        """A block's columns in each panel, with their entries from the first one's row down."""
        panels, starts = np.unique(indices // self._width, return_index=True)
        for panel, start, stop in zip(panels, starts, [*starts[1:], len(indices)], strict=False):
            rows, columns = self._rows[panel], indices[start:stop] % self._width
            at = np.minimum(np.searchsorted(rows, indices[start:]), len(rows) - 1)
            values = self._panels[panel]
            strip = values[at] if len(columns) == values.shape[1] else values[at[:, None], columns]
            strip[rows[at] != indices[start:]] = 0
            yield slice(start, stop), strip


def _panel_rows(lower: sparse.csc_array, width: int) -> list[Ints]:
    """Each panel's rows. Those below its own are handed on, as if its columns were eliminated."""
    size = lower.shape[0]
    rows: list[Ints] = []
    stored = np.zeros((-(-size // width), size), dtype=bool)
    for panel, start in enumerate(range(0, size, width)):
        stop = min(start + width, size)
        stored[panel, lower.indices[lower.indptr[start] : lower.indptr[stop]]] = True
        rows.append(np.flatnonzero(stored[panel]))
        if len(below := rows[-1][width:]):
            stored[below[0] // width, below] = True
    return rows


def _dense_panel(lower: sparse.csc_array, rows: Ints, width: int) -> Floats:
    """The factor on these rows, in the columns that the first `width` of them name."""
    ends = lower.indptr[rows[0] : rows[0] + width + 1]
    place = np.empty(lower.shape[0], dtype=lower.indices.dtype)
    place[rows] = np.arange(len(rows))
    own = slice(ends[0], ends[-1])
    arrays = (lower.data[own], place[lower.indices[own]], ends - ends[0])
    return sparse.csc_array(arrays, shape=(len(rows), len(ends) - 1)).toarray(order="C")
