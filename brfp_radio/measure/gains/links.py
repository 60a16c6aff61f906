"""The data as the gains see them: sums over the samples that join two gains."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from brfp_radio.arrays import Complexes, Floats, Ints, sums_by

AMPLITUDE, PHASE = 1, -1


@dataclass(frozen=True, kw_only=True, eq=False)
class Links:
    """For a sky's visibilities M, data V and weights w. A shift of the sky by s pixels (rows,
    columns) would turn a sample by k · s.

    Along a baseline amplitudes add and phases subtract, so `sign` names one or the other.

    Attributes
    ----------
    first, second : ndarray, shape (links,)
        Flat indices into `shape`, which is (antennas, times).
    power, overlap : ndarray, shape (3, links)
        Σ w |M|² and Σ w M* V; then the same with each part of k as a factor.
    sharpness : ndarray, shape (2, 2), or None
        Σ w |M|² k kᵀ, over all the samples. With it, the sky's position is left free: its prior
        was shaped around wherever it was found, and knows nothing of where it is.
    """

    shape: tuple[int, int]
    first: Ints
    second: Ints
    power: Floats
    overlap: Complexes
    sharpness: Floats | None

    def by_gain(self, values: Floats, sign: int = AMPLITUDE) -> Floats:
        size = self.shape[0] * self.shape[1]
        first, second = (sums_by(each, values, size) for each in (self.first, self.second))
        return (first + sign * second).reshape(self.shape)

    def regrouped(self, span_of: Ints) -> "Links":
        """With one gain for each span of times, given each time's span."""
        n_spans = int(span_of.max()) + 1
        index = (n_spans * np.arange(self.shape[0])[:, None] + span_of).ravel()
        shape = self.shape[0], n_spans
        return replace(self, shape=shape, first=index[self.first], second=index[self.second])

    def halves(self) -> Iterator["Links"]:
        """Two sets that share no baseline, each with about half of every antenna's."""
        is_odd = (self.first // self.shape[1] + self.second // self.shape[1]) % 4 > 1
        for own in (is_odd, ~is_odd):
            yield replace(
                self,
                first=self.first[own],
                second=self.second[own],
                power=self.power[:, own],
                overlap=self.overlap[:, own],
                sharpness=None,
            )

    @property
    def baselines_per_antenna(self) -> float:
        return self.steady._coupling.nnz / self.shape[0]

    @cached_property
    def information(self) -> Floats:
        """Each gain's inverse variance, were all the others known."""
        return self.by_gain(self.power[0])

    @cached_property
    def shares(self) -> Floats:
        """Weights for the mean over the antennas, each over the times at which it has data.

        Executions count as their data do, so the flux scale is that of an image without gains.
        """
        from scipy.sparse.csgraph import connected_components

        is_observed = self.information > 0
        _, execution = connected_components(self.steady._coupling, directed=False)
        totals = np.bincount(execution, self.information.sum(axis=1)) / np.bincount(execution)
        shares = is_observed * (totals[execution] / np.maximum(is_observed.sum(axis=1), 1))[:, None]
        return shares / shares.sum()

    @cached_property
    def steady(self) -> "Links":
        """With one gain for each antenna."""
        return self.regrouped(np.zeros(self.shape[1], int)) if self.shape[1] > 1 else self

    @cached_property
    def slopes(self) -> Floats:
        """The constant phases that best pass for a shift of the sky, as orthonormal columns."""
        steady = self.steady
        hessian = steady.hessian_at_fixed_position(PHASE).toarray()
        return linalg.orth(np.linalg.pinv(hessian, 1e-9, hermitian=True) @ steady._turning.T)

    def curvature(self, changes: Floats, sign: int) -> Floats:
        """The log likelihood's, times flat changes of the gains, or times columns of them."""
        own = (self.information.ravel() * changes.T).T + sign * (self._coupling @ changes)
        return own if sign == AMPLITUDE else own - self._turning.T @ (self.shifting @ changes)

    def hessian_at_fixed_position(self, sign: int) -> sparse.csr_array:
        """Return the sparse matrix of `curvature`, were the sky not free to move."""
        return sparse.diags_array(self.information.ravel(), format="csr") + sign * self._coupling

    @property
    def position_terms(self) -> tuple[Floats, Floats]:
        """T and S, each of shape (2, gains). The phases' `curvature` is that matrix less Tᵀ S."""
        return self._turning, self.shifting

    def forces(self, corrections: Complexes, sign: int) -> Floats:
        """The log likelihood's gradient, once each gain's correction is applied."""
        overlap = self.overlap[0] * self._factors(corrections)
        if sign == AMPLITUDE:
            return self.by_gain(overlap.real - self.power[0])
        shifted = (self.shift(corrections) @ self._turning).reshape(self.shape)
        return self.by_gain(overlap.imag, PHASE) - shifted

    def brightness(self, corrections: Complexes) -> float:
        """The factor on the sky that best fits the corrected data."""
        return float((self.overlap[0] @ self._factors(corrections)).real / self.power[0].sum())

    def shift(self, corrections: Complexes) -> Floats:
        """How far the corrected data would move the sky."""
        return self._looseness @ (self.overlap[1:] @ self._factors(corrections)).imag

    @cached_property
    def shifting(self) -> Floats:
        """How far each phase moves the sky, per radian: shape (2, gains)."""
        return self._looseness @ self._turning

    @cached_property
    def _looseness(self) -> Floats:
        return np.zeros((2, 2)) if self.sharpness is None else np.linalg.pinv(self.sharpness)

    @cached_property
    def _turning(self) -> Floats:
        return np.array([self.by_gain(each, PHASE).ravel() for each in self.power[1:]])

    @cached_property
    def _coupling(self) -> sparse.csr_array:
        size = self.information.size
        half = sparse.csr_array((self.power[0], (self.first, self.second)), (size, size))
        return half + half.T

    def _factors(self, corrections: Complexes) -> Complexes:
        return corrections[self.first] * corrections[self.second].conj()
