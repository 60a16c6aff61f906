"""CHOLMOD's factor L Lᵀ, through either of scikit-sparse's interfaces: 0.4's, or that from 0.5."""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.solvers.solver import LOADINGS


class Cholesky:
    """Of the symmetric matrix A that has this lower triangle, in the order that it has."""

    def __init__(self, lower: sparse.csc_array) -> None:
        from sksparse import cholmod

        self._is_old = not hasattr(cholmod, "CholeskyFactor")
        matrix, diagonal = sparse.csc_matrix(lower), lower.diagonal()
        for loading in LOADINGS:
            matrix.setdiag((1 + loading) * diagonal)
            try:
                self._factor, order = self._factored(cholmod, matrix)
            except cholmod.CholmodNotPositiveDefiniteError:
                continue
            except cholmod.CholmodOutOfMemoryError as error:
                raise MemoryError("the sparse factor does not fit") from error
            if (order != np.arange(len(diagonal))).any():
                raise RuntimeError("CHOLMOD reordered a matrix that it was asked to take as it is")
            return
        raise np.linalg.LinAlgError("the likelihood's precision is not positive semi-definite")

    @property
    def log_determinant(self) -> float:
        return float(self._factor.logdet())

    def solve(self, vectors: Floats, system: Literal["A", "L", "Lt"] = "A") -> Floats:
        """The inverse of A, L or Lᵀ, times a vector or the columns of a matrix."""
        if not self._is_old:
            return self._factor.solve(vectors, system=system)
        if system == "A":
            return self._factor.solve_A(vectors)
        return getattr(self._factor, f"solve_{system}")(vectors, use_LDLt_decomposition=False)

    def lower(self) -> sparse.csc_array:
        """L itself."""
        if self._is_old:
            # It gives up its fast supernodal form to hand over L, hence the copy.
            return self._factor.copy().L()
        return self._factor.get_factor(kind="LL", lower=True)

    def _factored(self, cholmod: Any, matrix: sparse.csc_matrix) -> tuple[Any, Any]:
        """The library's factor, and its permutation."""
        if self._is_old:
            factor = cholmod.cholesky(matrix, mode="supernodal", ordering_method="natural")
            return factor, factor.P()
        factor = cholmod.cho_factor(
            sparse.csc_array(matrix), lower=True, order="natural", supernodal_mode="supernodal"
        )
        return factor, factor.get_perm()
