"""The Gaussians of many channels, each counted once, so that their coefficients can be added."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage, sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Basis, Term
from brfp_radio.bayes.posterior.stamps import stamps_of


class BasisUnion:
    """`basis` holds every Gaussian of some bases on one canvas. There must be at least one."""

    def __init__(self, bases: Iterable[Basis]) -> None:
        self._places: dict[float, Ints] = {}
        for basis in bases:
            self._shape = basis.shape
            for term in basis.terms:
                known = self._places.get(term.sigma, np.zeros(0, int))
                self._places[term.sigma] = np.union1d(known, self._flat(term))
        terms = tuple(
            Term(sigma=sigma, rows=places // self._shape[1], columns=places % self._shape[1])
            for sigma, places in self._places.items()
        )
        self.basis = Basis(shape=self._shape, terms=terms)
        self._starts = dict(zip(self._places, (at.start for at in self.basis.slices), strict=True))

    def inclusion(self, basis: Basis) -> sparse.csr_array:
        """The matrix that takes coefficients on one of the bases to those on the union."""
        own = (
            self._starts[term.sigma] + self._places[term.sigma].searchsorted(self._flat(term))
            for term in basis.terms
        )
        places = np.concatenate([np.zeros(0, int), *own]), np.arange(len(basis))
        ones = np.ones(len(basis), np.float32)
        return sparse.csr_array((ones, places), shape=(len(self.basis), len(basis)))

    def add(self, basis: Basis, rows: Floats, factor: float, onto: Floats) -> None:
        """Add a row for each Gaussian of one of the bases to those of the union, times `factor`."""
        inclusion = self.inclusion(basis)
        touched = np.flatnonzero(np.diff(inclusion.indptr))
        onto[touched] += (inclusion[touched].astype(rows.dtype) * factor) @ rows

    def _flat(self, term: Term) -> Ints:
        return term.rows.astype(np.int64) * self._shape[1] + term.columns


def responses_at(points: Floats, basis: Basis, kernel: Floats) -> sparse.csr_array:
    """Each Gaussian, convolved with `kernel`, at points (m, 2) of the canvas: shape (m, n)."""
    from scipy.spatial import KDTree

    tree, blocks = KDTree(points), [sparse.csr_array((len(points), 0), dtype=np.float32)]
    is_whole = not np.any(points % 1)
    for each in stamps_of(basis, kernel):
        centres = np.column_stack([each.term.rows, each.term.columns])
        pairs = tree.sparse_distance_matrix(
            KDTree(centres), each.reach - 1, p=np.inf, output_type="ndarray"
        )
        at = (points[pairs["i"]] - centres[pairs["j"]] + each.reach).T
        values = ndimage.map_coordinates(each.stamp, at, np.float32, order=0 if is_whole else 3)
        shape = len(points), len(centres)
        blocks.append(sparse.csr_array((values, (pairs["i"], pairs["j"])), shape=shape))
    return sparse.hstack(blocks, format="csr")
