"""The prior of a gain that drifts, and what one antenna's own data say under it.

A drift is a Matérn-3/2 process on evenly spaced times, which makes its precision a band of five
diagonals. Arrays of shape (antennas, times) are solved for all the antennas at once.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from brfp_radio.arrays import Floats

# A drift must raise the log evidence by this much. Its two parameters gain about one from noise.
LEAST_EVIDENCE = 6.0
LEAST_STD = 1e-4
# The shortest time scale, in steps: at this the steps are independent.
SHORTEST = 0.3


@dataclass(frozen=True)
class Drift:
    """The standard deviation of a drift, and its time scale in steps."""

    std: float
    steps: float

    def covariance(self, count: int) -> Floats:
        """Between `count` successive times."""
        lag, decay = np.abs(np.arange(count)[:, None] - np.arange(count)), exp(-2 / self.steps)
        return self.std**2 * np.exp(-lag / self.steps) * (1 + lag * (1 - decay) / (1 + decay))

    def band(self, count: int) -> tuple[Floats, float]:
        """The precision's lower band (3, count), as LAPACK stores one, and its log determinant."""
        rho = exp(-1 / self.steps)
        correlation = 2 * rho / (1 + rho**2)
        # Each row gives one time's innovation, from that time and the two before it.
        rows = np.tile([1, -2 * rho, rho**2], (count + 2, 1)) * sqrt(
            (1 + rho**2) / (1 - rho**2) ** 3
        )
        rows[0], rows[1] = [1, 0, 0], np.array([1, -correlation, 0]) / sqrt(1 - correlation**2)
        rows[count:] = 0
        own, next_, after = (rows[lag : count + lag] / self.std for lag in range(3))
        band = [
            own[:, 0] ** 2 + next_[:, 1] ** 2 + after[:, 2] ** 2,
            next_[:, 0] * next_[:, 1] + after[:, 1] * after[:, 2],
            after[:, 0] * after[:, 2],
        ]
        return np.array(band), 2 * float(np.log(own[:, 0]).sum())

    def precision(self, count: int) -> sparse.csr_array:
        """Return the inverse of `covariance`."""
        lower = sparse.dia_array((self.band(count)[0], [0, -1, -2]), shape=(count, count))
        return sparse.csr_array(lower + sparse.triu(lower.T, 1))


class Smoother:
    """The posterior of each antenna's offset and drift, were the other antennas' gains known.

    `information` (antennas, times) is the inverse variance of the gain at each time, from the data
    alone. `offset_precision` is the prior's, for each antenna.
    """

    def __init__(self, information: Floats, offset_precision: Floats, drift: Drift | None) -> None:
        self._information, self._drift = information, drift
        self.log_determinant = 0.0
        if drift is not None:
            own, of_prior = drift.band(information.shape[1])
            band = np.tile(own.T, (len(information), 1)).T
            band[0] += information.ravel()
            self._lower = lapack.dpbtrf(band, lower=True, overwrite_ab=True)[0]
            self.log_determinant = 2 * np.log(self._lower[0]).sum() - len(information) * of_prior
        # The share of an offset that the drift would take for its own.
        self.absorbed = self._drift_for(information)
        self._precision = offset_precision + (information * (1 - self.absorbed)).sum(axis=1)
        self.log_determinant += np.log(self._precision).sum()

    def solve(self, on_offsets: Floats, on_drifts: Floats) -> tuple[Floats, Floats]:
        """The offsets and the drifts that balance these forces."""
        offsets = (on_offsets - (self.absorbed * on_drifts).sum(axis=1)) / self._precision
        return offsets, self._drift_for(on_drifts) - self.absorbed * offsets[:, None]

    @cached_property
    def drift_variance(self) -> Floats:
        """Of each drift, given its offset, by Takahashi's recursion."""
        count, times = self._information.shape
        variance = np.zeros((times + 2, count))
        if self._drift is not None:
            pivot, first, second = self._lower.reshape(3, count, times).swapaxes(1, 2)
            first, second, with_next = first / pivot, second / pivot, np.zeros(count)
            for t in reversed(range(times)):
                with_after = -first[t] * with_next - second[t] * variance[t + 2]
                with_next = -first[t] * variance[t + 1] - second[t] * with_next
                variance[t] = pivot[t] ** -2 - first[t] * with_next - second[t] * with_after
        return variance[:times].T

    @property
    def variance(self) -> Floats:
        """Of the offset and the drift together."""
        return self.variance_given(1 / self._precision)

    def variance_given(self, of_offsets: Floats) -> Floats:
        """The same, if the offsets are known only this well."""
        return self.drift_variance + (1 - self.absorbed) ** 2 * of_offsets[:, None]

    def _drift_for(self, forces: Floats) -> Floats:
        if self._drift is None:
            return np.zeros(forces.shape)
        return lapack.dpbtrs(self._lower, forces.ravel(), lower=True)[0].reshape(forces.shape)


def likeliest_drift(
    information: Floats, forces: Floats, most_std: float, start: Drift | None
) -> Drift | None:
    """The drift of greatest evidence, or None if the data do not ask for one.

    `forces` is each gain's estimate from the data alone, times its `information`.
    """
    from scipy.optimize import minimize

    loose = np.full(len(information), most_std**-2)

    def cost(drift: Drift | None) -> float:
        smoother = Smoother(information, loose, drift)
        offsets, drifts = smoother.solve(forces.sum(axis=1), forces)
        return float(smoother.log_determinant - np.vdot(forces, offsets[:, None] + drifts)) / 2

    longest = information.shape[1] / 2
    if start is None:
        stds, scales = most_std / 4.0 ** np.arange(5), np.geomspace(1, longest, 4)
        start = min((Drift(std, steps) for std in stds for steps in scales), key=cost)
    bounds = np.log([(LEAST_STD, most_std), (SHORTEST, longest)])
    first = np.array([log(start.std), log(start.steps)])
    inward = np.where(first > bounds.mean(axis=1), -0.4, 0.4)
    best = minimize(
        lambda logarithms: cost(Drift(*np.exp(logarithms))),
        np.clip(first, *bounds.T),
        method="Nelder-Mead",
        bounds=bounds,
        options={"initial_simplex": [first, *(first + np.diag(inward))], "xatol": 0.1, "fatol": 5},
    )
    return Drift(*np.exp(best.x).tolist()) if cost(None) - best.fun > LEAST_EVIDENCE else None
