"""Spectra moved onto other channels, and freed of their continuum, with their noise followed.

Spectra are arrays of shape (channels, rows): one column for each baseline and time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Bools, Complexes, Floats, Ints

# An overlap below this share of a channel is rounding: channels that line up are never mixed.
LEAST_OVERLAP = 0.01
# A new channel needs unflagged data over this share of itself, or of an old one if that is less.
LEAST_COVER = 0.499
# A fit whose normal matrix is worse conditioned than this has too few unflagged channels.
WORST_CONDITION = 1e10


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """Visibilities and their weights (1 / variance); both are zero where there are no data."""

    values: Complexes
    weights: Floats


def overlaps(centres: Floats, widths: Floats, count: int, nearest: bool) -> sparse.csr_array:
    """How much of each old channel goes into each of `count` new ones; shape (new, old).

    The old channels are given in units of the new, whose centres are 0, 1, 2 and so on. An entry
    is the overlap as a share of the narrower of the two. With `nearest`, an old channel goes
    wholly to the new one that holds its centre, unless it is much the wider and must fill several.
    """
    low, high = centres - widths / 2, centres + widths / 2
    new = np.floor(low + 0.5).astype(np.intp) + np.arange(int(widths.max()) + 2)[:, None]
    old = np.broadcast_to(np.arange(len(centres)), new.shape)
    share = (np.minimum(high, new + 0.5) - np.maximum(low, new - 0.5)) / np.minimum(widths, 1)
    if nearest:
        fills = (widths > 1 + LEAST_OVERLAP) & (low <= new) & (new < high)
        share = (fills | (new == np.floor(centres + 0.5))).astype(float)
    kept = (share > LEAST_OVERLAP) & (new >= 0) & (new < count)
    entries = share[kept].astype(np.float32), (new[kept], old[kept])
    return sparse.csr_array(entries, shape=(count, len(centres)))


def ties_of(numbers: Ints, correlation: Sequence[float]) -> list[Floats]:
    """For `rebinned`, given the channels' numbers and the correlation 1, 2, ... numbers apart."""
    by_lag = np.array([1.0, *correlation, 0.0])
    return [
        by_lag[np.minimum(np.abs(numbers[lag:] - numbers[:-lag]), len(by_lag) - 1)]
        for lag in range(1, min(len(correlation) + 1, len(numbers)))
    ]


def rebinned(spectra: Spectra, shares: sparse.csr_array, ties: Sequence[Floats] = ()) -> Spectra:
    """The weighted mean of the old channels in each new one, and its exact weight.

    `ties` hold the correlation of each old channel's noise with the next, the next but one, ...
    """
    weights = spectra.weights
    total = shares @ weights
    is_covered = shares @ (weights > 0).astype(np.float32) > LEAST_COVER
    inverse = np.divide(1, total, out=np.zeros_like(total), where=is_covered)
    spread = shares.power(2) @ weights
    for lag, correlation in enumerate(ties, 1):
        pairs = shares[:, :-lag].multiply(shares[:, lag:]).multiply(2 * correlation).tocsr()
        if pairs.nnz:
            spread += pairs.astype(np.float32) @ np.sqrt(weights[:-lag] * weights[lag:])
    spread *= inverse
    return Spectra(
        values=(shares @ (weights * spectra.values)) * inverse,
        weights=np.divide(total, spread, out=np.zeros_like(total), where=is_covered),
    )


class ContinuumFit:
    """A polynomial in frequency through the line-free channels of each row.

    Attributes
    ----------
    remainder : Spectra
        The data less the fit. A row with too few unflagged line-free channels is left out.
    """

    def __init__(
        self,
        spectra: Spectra,
        frequency_hz: Floats,
        line_free: Bools,
        order: int,
        ties: Sequence[Floats] = (),
    ) -> None:
        free_hz = frequency_hz[line_free]
        scaled = (frequency_hz - free_hz.mean()) / (np.ptp(free_hz) / 2 or 1.0)
        self._basis = np.polynomial.legendre.legvander(scaled, order)
        basis, weights = self._basis[line_free], spectra.weights[line_free]
        normal = np.tensordot(weights, basis[:, :, None] * basis[:, None, :], axes=(0, 0))
        strengths = np.linalg.eigvalsh(normal)
        is_fitted = strengths[:, 0] > strengths[:, -1] / WORST_CONDITION
        self._covariance = np.zeros_like(normal)
        self._covariance[is_fitted] = np.linalg.inv(normal[is_fitted])
        projections = basis.T @ (weights * spectra.values[line_free])
        coefficients = np.einsum("rij,jr->ir", self._covariance, projections)
        values = (spectra.values - self._basis @ coefficients).astype(np.complex64)
        self.remainder = Spectra(values=values, weights=spectra.weights * is_fitted)
        # Correlated channels tell the fit less than their weights promise.
        pairs = (each @ (line_free[lag:] & line_free[:-lag]) for lag, each in enumerate(ties, 1))
        self._covariance *= 1 + 2 * sum(pairs) / line_free.sum()

    def variance(self, shares: sparse.csr_array) -> Floats:
        """The variance of the fit in each new channel; shape (new, rows)."""
        basis = (shares @ self._basis) / np.maximum(shares.sum(axis=1), LEAST_OVERLAP)[:, None]
        products = basis[:, :, None] * basis[:, None, :]
        return np.tensordot(products, self._covariance, axes=((1, 2), (1, 2)))
