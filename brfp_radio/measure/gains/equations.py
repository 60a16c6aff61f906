"""The normal equations of the gains' amplitudes or phases, solved by a sparse Cholesky factor.

Baselines join the antennas at one time, and a drift's prior joins each time to the next two. So
with the drifts in order of time, and the offsets last, the matrix is a band with a border.
"""

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.solvers.sparse_cholesky import SparseCholesky
from brfp_radio.measure.gains.drift import Drift
from brfp_radio.measure.gains.links import PHASE, Links

# Data that say nothing of the mean amplitude leave it where it is, by this fraction of a prior.
LEAST_PRIOR = 1e-6
# In nearly noiseless data the priors are lost in rounding. A diagonal that is heavier by this
# fraction keeps the matrix positive definite, and only shortens the steps that the data cannot see.
LOADING = 1e-14


class NormalEquations:
    """The Hessian of the negative log posterior of one part's offsets and drifts, factored.

    Parameters
    ----------
    links : Links
    sign : int
        AMPLITUDE or PHASE.
    precision : ndarray, shape (antennas, antennas)
        The offsets' prior, which is not applied to their mean.
    drift : Drift or None
        The drifts' prior. Without one there are only offsets.
    """

    def __init__(self, links: Links, sign: int, precision: Floats, drift: Drift | None) -> None:
        self._shape, self._has_drifts = links.shape, drift is not None
        links = links if drift else links.steady
        antennas, times = links.shape
        centring = np.eye(antennas) - 1 / antennas
        # Nothing sees the mean phase, so any prior serves to hold it.
        of_mean = (1 if sign == PHASE else LEAST_PRIOR) * precision.trace() / antennas**2
        prior = sparse.csr_array(centring @ precision @ centring + of_mean)
        # Each gain, by antenna and then time, is the sum of its drift and its offset.
        gains = np.arange(antennas * times)
        sums = sparse.csr_array((np.ones(len(gains)), (gains, gains // times)))
        if drift is not None:
            drifts = gains % times * antennas + gains // times
            sums = sparse.hstack([sparse.csr_array((sums.data, (gains, drifts))), sums], "csr")
            of_drifts = sparse.kron(drift.precision(times), sparse.eye_array(antennas), "csr")
            prior = sparse.block_diag([of_drifts, prior], "csr")
        hessian = sums.T @ links.hessian_at_fixed_position(sign) @ sums + prior
        hessian.setdiag((1 + LOADING) * hessian.diagonal())
        self._factor = SparseCholesky(hessian)
        # The sky's free position takes a matrix of rank two from the phases' Hessian.
        turning, shifting = (each @ sums * (sign == PHASE) for each in links.position_terms)
        self._by_shift = self._factor.solve(turning.T)
        self._shifting = np.linalg.solve(np.eye(2) - shifting @ self._by_shift, shifting)

    def solve(self, on_offsets: Floats, on_drifts: Floats) -> tuple[Floats, Floats]:
        """Return the changes of the offsets and of the drifts, for a gradient by each."""
        antennas, times = self._shape
        change = self._factor.solve(np.append(on_drifts.T if self._has_drifts else [], on_offsets))
        change += self._by_shift @ (self._shifting @ change)
        if not self._has_drifts:
            return change, np.zeros(self._shape)
        return change[-antennas:], change[:-antennas].reshape(times, antennas).T
