"""The sparse Cholesky factor A = L Lᵀ of a symmetric, positive definite matrix.

CHOLMOD makes it if scikit-sparse is installed, and SciPy's SuperLU otherwise. Both eliminate the
rows in the order in which they are given, so they make the same factor. The caller knows the
matrix's geometry, and chooses that order so that little is filled in.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from brfp_radio.arrays import Floats, Ints

logger = logging.getLogger(__name__)

# The selected inverse takes between so many columns at a time. More would compute many entries that
# were not asked for, and fewer would spend longer on indexing than on matrix products.
LEAST_COLUMNS, MOST_COLUMNS = 32, 256

_INDEFINITE = "the sparse matrix is not positive definite"


@cache
def _cholmod() -> Any:
    """Return scikit-sparse's module, or None if it is missing or its libraries are."""
    try:
        return import_module("sksparse.cholmod")
    except ImportError as error:
        logger.debug("Sparse Cholesky factors come from SciPy: %s", error)
        return None


def library() -> str:
    """Return the name of the library that makes the factors."""
    return "CHOLMOD" if _cholmod() else "SciPy's SuperLU"


class SparseCholesky:
    """The factor of a sparse matrix, of which both triangles must be given.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        self._backend = (_Cholmod if _cholmod() else _SuperLU)(sparse.csc_array(matrix))
        logger.debug("%s factored a sparse matrix of order %d", library(), matrix.shape[0])

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of A."""
        return self._backend.log_determinant()

    def solve(self, vectors: Floats) -> Floats:
        """Return A⁻¹ times a vector, or times the columns of a matrix."""
        return self._backend.solve(vectors)

    def draws(self, normals: Floats) -> Floats:
        """Return L⁻ᵀ times columns of standard normals, which are draws of covariance A⁻¹."""
        return self._backend.draws(normals)

    def selected_inverse(self, rows: Ints, columns: Ints) -> Floats:
        """Return the entries of A⁻¹ at these rows and columns.

        If they lie where A or L has entries, or near there, that costs about as much as the factor.
        """
        below, beside = np.maximum(rows, columns), np.minimum(rows, columns)
        return _takahashi(self._backend.lower(), below, beside)


class _Cholmod:
    """CHOLMOD, through the interface of scikit-sparse 0.5 or that of 0.4."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        cholmod = _cholmod()
        self._is_new = hasattr(cholmod, "cho_factor")
        # Only the supernodal method refuses an indefinite matrix, and gives L Lᵀ without a D.
        try:
            if self._is_new:
                options = {"lower": True, "order": "natural", "supernodal_mode": "supernodal"}
                self._factor = cholmod.cho_factor(matrix, **options)
            else:
                options = {"mode": "supernodal", "ordering_method": "natural"}
                self._factor = cholmod.cholesky(sparse.csc_matrix(matrix), **options)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(_INDEFINITE) from error
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("the sparse factor does not fit") from error

    def log_determinant(self) -> float:
        return float(self._factor.logdet())

    def solve(self, vectors: Floats) -> Floats:
        solve = self._factor.solve if self._is_new else self._factor.solve_A
        return solve(np.asfortranarray(vectors, float)).reshape(vectors.shape)

    def draws(self, normals: Floats) -> Floats:
        columns = np.asfortranarray(normals, float)
        if self._is_new:
            return self._factor.solve(columns, system="Lt").reshape(normals.shape)
        return self._factor.solve_Lt(columns, use_LDLt_decomposition=False)

    def lower(self) -> sparse.csc_array:
        return sparse.csc_array(self._factor.L if self._is_new else self._factor.L())


class _SuperLU:
    """SciPy's LU factor, with no pivoting. Its U is then D Lᵀ, for an L whose diagonal is one."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._factor = splu(
                matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(_INDEFINITE) from error
        self._pivots = self._factor.U.diagonal()
        has_pivoted = (self._factor.perm_r != np.arange(matrix.shape[0])).any()
        if has_pivoted or not (self._pivots > 0).all():
            raise np.linalg.LinAlgError(_INDEFINITE)

    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, vectors: Floats) -> Floats:
        return self._factor.solve(np.asarray(vectors, float))

    def draws(self, normals: Floats) -> Floats:
        return self.solve(self._factor.L @ (normals.T * np.sqrt(self._pivots)).T)

    def lower(self) -> sparse.csc_array:
        unit = self._factor.L
        scaled = unit.data * np.repeat(np.sqrt(self._pivots), np.diff(unit.indptr))
        return sparse.csc_array((scaled, unit.indices, unit.indptr), shape=unit.shape)


def _takahashi(lower: sparse.csc_array, rows: Ints, columns: Ints) -> Floats:
    """Return entries of the lower triangle of Z = (L Lᵀ)⁻¹, by Takahashi's recurrence.

    Let a panel of columns have the block T on L's diagonal, and B in the rows r below it. With
    R = −B T⁻¹, the same columns of Z are T⁻ᵀ T⁻¹ + Rᵀ Z_rr R on the diagonal, and Z_rr R below.
    So the panels are found from the last to the first, each from a few of the later ones.
    """
    starts = _panel_starts(lower)
    count = len(starts) - 1
    panel_of = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts))
    ends = np.cumsum(np.bincount(panel_of[columns], minlength=count))
    wanted = np.split(np.argsort(panel_of[columns], kind="stable"), ends[:-1])
    patterns = _panel_rows(lower, starts, (rows[each] for each in wanted))
    # A panel of Z is let go once the first panel that needs it is done.
    needed_by = np.arange(count)
    for panel in reversed(range(count)):
        needed_by[panel_of[patterns[panel]]] = panel
    panels: dict[int, Floats] = {}
    entries = np.empty(len(rows))
    for panel, pattern in reversed(list(enumerate(patterns))):
        width = starts[panel + 1] - starts[panel]
        factor, below = _dense_panel(lower, pattern, width), pattern[width:]
        inverse = lapack.dtrtri(factor[:width], lower=True)[0]
        regression = blas.dtrmm(-1.0, inverse, factor[width:].T, lower=True, trans_a=True).T
        side = np.zeros(regression.shape)
        for later, first, size in zip(*np.unique(panel_of[below], True, False, True), strict=True):
            # These are Z_rr's columns in one later panel, from their diagonal down.
            strip = panels[later][patterns[later].searchsorted(below[first:])]
            if size < strip.shape[1]:
                strip = strip.take(below[first : first + size] - starts[later], axis=1)
            side[first:] += strip @ regression[first : first + size]
            side[first : first + size] += strip[size:].T @ regression[first + size :]
        top = inverse.T @ inverse + regression.T @ side
        # Any asymmetry from rounding would grow from panel to panel.
        panels[panel] = np.vstack([(top + top.T) / 2, side])
        own = wanted[panel]
        entries[own] = panels[panel][pattern.searchsorted(rows[own]), columns[own] - starts[panel]]
        for done in np.flatnonzero(needed_by == panel).tolist():
            del panels[done]
    return entries


def _panel_starts(lower: sparse.csc_array) -> Ints:
    """Return the first column of each panel, and then the number of columns.

    A panel ends where the columns' lengths jump, as they do between branches of the elimination
    tree. One that lay across two branches would have the rows of both, and hand them on.
    """
    counts = np.diff(lower.indptr)
    starts = [0]
    for end in [*(np.flatnonzero(np.abs(np.diff(counts)) > LEAST_COLUMNS) + 1), len(counts)]:
        if (width := end - starts[-1]) >= LEAST_COLUMNS or end == len(counts):
            parts = -(-width // MOST_COLUMNS)
            starts += (starts[-1] + np.arange(1, parts + 1) * width // parts).tolist()
    return np.array(starts)


def _panel_rows(lower: sparse.csc_array, starts: Ints, wanted: Iterable[Ints]) -> list[Ints]:
    """Return the rows in which each panel of Z is computed.

    They are L's and the wanted ones. Those below a panel are handed on to the panel of the first
    of them, as in an elimination, so that every entry that the recurrence needs is there.
    """
    patterns: list[Ints] = []
    handed_on: dict[int, list[Ints]] = defaultdict(list)
    for start, stop, asked in zip(starts[:-1], starts[1:], wanted, strict=True):
        is_stored = np.zeros(lower.shape[0], bool)
        own = lower.indices[lower.indptr[start] : lower.indptr[stop]]
        for rows in (own, asked, *handed_on.pop(len(patterns), ())):
            is_stored[rows] = True
        patterns.append(np.flatnonzero(is_stored))
        if len(below := patterns[-1][stop - start :]):
            handed_on[int(starts.searchsorted(below[0], "right")) - 1].append(below)
    return patterns


def _dense_panel(lower: sparse.csc_array, pattern: Ints, width: int) -> Floats:
    """Return a panel of L in the rows of its pattern, the first of which are its own columns."""
    ends = lower.indptr[pattern[0] : pattern[0] + width + 1]
    place = np.empty(lower.shape[0], lower.indices.dtype)
    place[pattern] = np.arange(len(pattern))
    own = slice(ends[0], ends[-1])
    arrays = lower.data[own], place[lower.indices[own]], ends - ends[0]
    return sparse.csc_array(arrays, shape=(len(pattern), width)).toarray(order="C")
