"""The entries of a sparse matrix's inverse on the pattern of its Cholesky factor.

Takahashi's recurrence finds them from the last column to the first, without any of the others.
Columns are taken in panels, so that nearly all the work is in dense matrix products.
"""

from collections import Counter

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from brfp_radio.arrays import Floats, Ints

# Wider panels compute more entries than were asked for; narrower ones spend longer on indexing.
PANEL_COLUMNS = 256


class SelectedInverse:
    """The inverse of A, for A[order][:, order] = L Lᵀ, wherever L or Lᵀ stores an entry."""

    def __init__(self, lower: sparse.csc_array, order: Ints, width: int = PANEL_COLUMNS) -> None:
        self._width = width
        self._position = np.argsort(order)
        self._rows, parents = _panel_rows(lower, width)
        self._panels: dict[int, Floats] = {}
        # A front is the inverse on all of a panel's rows. It serves that panel's children.
        fronts: dict[int, Floats] = {}
        children_left = Counter(parents.values())
        for panel in reversed(range(len(self._rows))):
            rows, below = self._rows[panel], np.zeros((0, 0))
            if (parent := parents.get(panel)) is not None:
                at = np.searchsorted(self._rows[parent], rows[width:])
                below = fronts[parent].take(at, axis=0).take(at, axis=1)
                children_left[parent] -= 1
                if not children_left[parent]:
                    del fronts[parent]
            top, side = _step(_dense_panel(lower, rows, width), below)
            self._panels[panel] = np.vstack([top, side])
            if children_left[panel]:
                fronts[panel] = np.block([[top, side.T], [side, below]])

    @property
    def diagonal(self) -> Floats:
        panels = [self._panels[index].diagonal() for index in range(len(self._panels))]
        return np.concatenate(panels)[self._position]

    def block(self, indices: Ints) -> Floats:
        """The inverse among distinct indices, with zero for each pair that was not computed."""
        ranking = np.argsort(self._position[indices])
        positions = self._position[indices[ranking]]
        block = np.zeros((len(indices), len(indices)))
        panels, starts = np.unique(positions // self._width, return_index=True)
        for panel, start, stop in zip(panels, starts, [*starts[1:], len(indices)], strict=False):
            rows = self._rows[panel]
            at = np.minimum(np.searchsorted(rows, positions[start:]), len(rows) - 1)
            values = self._panels[panel][at[:, None], positions[start:stop] - rows[0]]
            values[rows[at] != positions[start:]] = 0
            block[start:, start:stop], block[start:stop, start:] = values, values.T
        back = np.argsort(ranking)
        return block.take(back, axis=0).take(back, axis=1)


def _panel_rows(lower: sparse.csc_array, width: int) -> tuple[list[Ints], dict[int, int]]:
    """Each panel's rows, and its parent: a later panel that has all its rows but its own."""
    size = lower.shape[0]
    rows: list[Ints] = []
    parents: dict[int, int] = {}
    stored = np.zeros((-(-size // width), size), dtype=bool)
    for panel, start in enumerate(range(0, size, width)):
        stop = min(start + width, size)
        stored[panel, lower.indices[lower.indptr[start] : lower.indptr[stop]]] = True
        rows.append(np.flatnonzero(stored[panel]))
        if len(below := rows[-1][width:]):
            parents[panel] = int(below[0]) // width
            stored[parents[panel], below] = True
    return rows, parents


def _dense_panel(lower: sparse.csc_array, rows: Ints, width: int) -> Floats:
    """The factor on these rows, in the columns that the first `width` of them name."""
    ends = lower.indptr[rows[0] : rows[0] + width + 1]
    place = np.empty(lower.shape[0], dtype=lower.indices.dtype)
    place[rows] = np.arange(len(rows))
    own = slice(ends[0], ends[-1])
    arrays = (lower.data[own], place[lower.indices[own]], ends - ends[0])
    return sparse.csc_array(arrays, shape=(len(rows), len(ends) - 1)).toarray()


def _step(panel: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The inverse in a panel's columns, on its own rows and on the rest, given it on the rest."""
    width = panel.shape[1]
    root = lapack.dtrtri(panel[:width], lower=True)[0]
    regression = blas.dtrmm(-1.0, root, panel[width:], side=1, lower=True)
    side = below @ regression
    return root.T @ root + regression.T @ side, side
