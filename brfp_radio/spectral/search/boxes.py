"""The test for a line: a run of channels, a box, whose sum stands out from a polynomial.

It allows for the fit's noise and for what the fit takes up, so a line may fill most channels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints

# (S/N)² must pass twice the logarithm of the places tried by this much, which noise alone does in
# a few windows in a hundred.
THRESHOLD = 11.0
# Boxes grow in width by this factor, and move by a quarter of it: the best loses little S/N.
WIDENING = 1.3
# So many scores are held at once.
BLOCK = 2**21


@dataclass(frozen=True, kw_only=True, eq=False)
class Channels:
    """A window's channels.

    Attributes
    ----------
    weights : ndarray, shape (channels,)
        The inverse of each one's variance, up to a scale; zero where it is flagged.
    correlation : sequence of float
        Of the noise in channels 1, 2, ... apart.
    order : int
        Of the continuum's polynomial.
    """

    weights: Floats
    correlation: Sequence[float]
    order: int

    @property
    def basis(self) -> Floats:
        return np.polynomial.legendre.legvander(np.linspace(-1, 1, len(self.weights)), self.order)

    def fitter(self, free: Bools) -> Floats:
        """From spectra to the coefficients that fit their free channels."""
        roots = np.sqrt(self.weights * free)
        return np.linalg.pinv(self.basis * roots[:, None]) * roots

    def remainder(self, spectra: Floats, free: Bools) -> Floats:
        kind = spectra.dtype
        return spectra - self.basis.astype(kind) @ (self.fitter(free).astype(kind) @ spectra)


class Boxes:
    """Every run of channels that is tried as a line."""

    def __init__(self, band: Channels) -> None:
        self.band, count = band, len(band.weights)
        powers = np.arange(np.log(count) / np.log(WIDENING) + 1)
        widths = np.unique(np.rint(count / WIDENING**powers))
        boxes = [
            (start, start + width)
            for width in widths.astype(int)
            for step in [max(min(width, count - width) // 4, 1)]
            for start in sorted({*range(0, count - width, step), count - width})
        ]
        self.starts, self.stops = np.array(boxes).T

    def sums(self, values: Floats) -> Floats:
        """Over each box, along the first axis."""
        running = np.zeros((len(values) + 1, *values.shape[1:]), values.dtype)
        np.cumsum(values, axis=0, out=running[1:])
        return running[self.stops] - running[self.starts]

    def best(
        self, spectra: Floats, trials: Floats, left: Bools, fitted: Bools | None = None
    ) -> tuple[Floats, Ints]:
        """Each box's highest score, which is positive for a line, and the pixel that has it.

        The boxes sum the channels `left`, less a fit to them or to those `fitted`. The `spectra`
        have unit noise at unit weight, and each is one of so many `trials`.
        """
        free = left if fitted is None else fitted
        weights = (self.band.weights * left).astype(spectra.dtype)[:, None]
        precision = (1 / self._variances(left, free, fitted is None)).astype(spectra.dtype)[:, None]
        costs = (2 * np.log(trials)).astype(spectra.dtype)
        best, pixels = np.full(len(precision), -np.inf), np.zeros(len(precision), int)
        for first in range(0, len(costs), step := max(BLOCK // len(precision), 1)):
            some = slice(first, first + step)
            scores = self.sums(weights * self.band.remainder(spectra[:, some], free)) ** 2
            scores *= precision
            scores -= costs[some]
            top = scores.max(axis=1)
            pixels = np.where(top > best, first + scores.argmax(axis=1), pixels)
            best = np.maximum(top, best)
        # Even the widest boxes have a few places to be.
        places = len(left) / (self.stops - self.starts) + 3
        return best - 2 * np.log(places) - THRESHOLD, pixels

    def best_apart(self, scores: Floats) -> Ints:
        """The disjoint boxes of the highest total, by weighted interval scheduling."""
        order = np.flatnonzero(scores > 0)
        order = order[np.argsort(self.stops[order], kind="stable")]
        n_before = np.searchsorted(self.stops[order], self.starts[order], side="right").tolist()
        totals = [0.0]
        for score, count in zip(scores[order].tolist(), n_before, strict=True):
            totals.append(max(totals[-1], totals[count] + score))
        chosen, count = [], len(order)
        while count:
            is_chosen = totals[count] > totals[count - 1]
            chosen += [count - 1] * is_chosen
            count = n_before[count - 1] if is_chosen else count - 1
        return order[chosen]

    def union(self, boxes: Ints) -> Bools:
        inside = np.zeros(len(self.band.weights), bool)
        for box in boxes:
            inside[self.starts[box] : self.stops[box]] = True
        return inside

    def _variances(self, left: Bools, free: Bools, is_own_fit: bool) -> Floats:
        """Of each box's weighted sum; infinite for a box that cannot be a line."""
        band = self.band
        terms = band.basis * band.weights[:, None]
        inverse = np.linalg.pinv(band.basis.T @ (terms * free[:, None]))
        summed = self.sums(terms * left[:, None])
        own = summed[:, 0]
        # A fit to the same channels follows their noise. One to others adds its own.
        variances = own + (-1 if is_own_fit else 1) * ((summed @ inverse) * summed).sum(axis=1)
        counts = np.append(0, np.cumsum(left))
        before, inside = counts[self.starts], counts[self.stops] - counts[self.starts]
        variances *= 1 + 2 * sum(
            rho * np.maximum(1 - lag / np.maximum(inside, 1), 0)
            for lag, rho in enumerate(band.correlation, 1)
        )
        # A step could be a line on either side of it. The narrower is the likelier.
        is_at_end = (before == 0) | (before + inside == counts[-1])
        is_step = is_at_end & (2 * inside > counts[-1])
        return np.where((inside > 0) & ~is_step & (variances > 1e-6 * own), variances, np.inf)
