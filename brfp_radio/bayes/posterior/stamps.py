"""A basis's Gaussians as they look once convolved with a kernel, and the sampling they need."""

from dataclasses import dataclass
from math import floor, log2

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Basis, Term, sample_smoothed

# A smoothed Gaussian is taken to end where it falls below this share of its peak.
NEGLIGIBLE = 1e-4
# Samples are this many widths (σ) of a smoothed Gaussian apart, to resolve its lattice's ripple,
# or this many of the kernel's, which hides it. Interpolation errs by a few per cent at worst.
SAMPLING, KERNEL_SAMPLING = 0.58, 0.8
# The quintic through six samples, at their middle.
MIDPOINT = np.array([3, -25, 150, 150, -25, 3]) / 256


@dataclass(frozen=True, eq=False)
class Stamped:
    """A term, the index of its first coefficient, and one of its Gaussians once smoothed.

    That `stamp` has a border of zeros, and needs samples `stride` apart, which is a power of two.
    """

    term: Term
    first: int
    stamp: Floats
    stride: int

    @property
    def reach(self) -> int:
        return len(self.stamp) // 2

    def touching(self, rows: Ints, columns: Ints) -> Ints:
        return self.term.within(rows[0], rows[-1], columns[0], columns[-1], self.reach - 1)

    def at(self, which: Ints, rows: Ints, columns: Ints) -> Floats:
        """These Gaussians at each row and column: shape (Gaussians, samples)."""
        down, across = (
            np.minimum(np.maximum(wanted - centres[which, None] + self.reach, 0), 2 * self.reach)
            for wanted, centres in ((rows, self.term.rows), (columns, self.term.columns))
        )
        flat = down[:, :, None] * len(self.stamp) + across[:, None, :]
        return self.stamp.take(flat).reshape(len(which), -1)


def stamps_of(basis: Basis, kernel: Floats) -> list[Stamped]:
    """One for each term, under a square kernel."""
    parts = zip(basis.terms, basis.slices, strict=True)
    return [_stamped(term, part.start, kernel) for term, part in parts]


def coarser(samples: Ints, stride: int) -> Ints:
    """Samples twice as far apart as these, from which `doubled` gives them."""
    return samples[0] + 2 * stride * np.arange(-2, len(samples) // 2 + 4)


def doubled(coarse: Floats, n_rows: int, n_columns: int) -> Floats:
    """Twice as many samples along each axis, from the third of the given ones on."""
    for axis, count in enumerate((n_rows, n_columns)):
        between = ndimage.correlate1d(coarse, MIDPOINT, axis, origin=-1)
        woven = np.stack([coarse, between], axis + 1)
        coarse = woven.reshape(-1, coarse.shape[1]) if axis == 0 else woven.reshape(n_rows, -1)
        coarse = coarse[4 : 4 + count] if axis == 0 else coarse[:, 4 : 4 + count]
    return np.maximum(coarse, 0)


def narrowest_sigma(stamp: Floats) -> float:
    weights = np.abs(stamp) / np.abs(stamp).sum()
    down, across = (
        np.arange(len(each)) - each @ np.arange(len(each))
        for each in (weights.sum(axis=1), weights.sum(axis=0))
    )
    mixed = down @ weights @ across
    moments = [[down**2 @ weights.sum(axis=1), mixed], [mixed, across**2 @ weights.sum(axis=0)]]
    return float(np.sqrt(max(np.linalg.eigvalsh(moments)[0], 0.0)))


def _stamped(term: Term, first: int, kernel: Floats) -> Stamped:
    every = np.arange(len(kernel) + len(term.profile) - 1) - len(term.profile) // 2
    stamp = sample_smoothed(kernel, term.profile, every, every)
    is_kept = np.abs(stamp) >= NEGLIGIBLE * np.abs(stamp).max()
    kept = np.flatnonzero(is_kept.any(axis=0) | is_kept.any(axis=1))
    trim = min(kept[0], len(stamp) - 1 - kept[-1])
    stamp = np.pad(stamp[trim : len(stamp) - trim, trim : len(stamp) - trim], 1)
    spacing = max(SAMPLING * narrowest_sigma(stamp), KERNEL_SAMPLING * narrowest_sigma(kernel), 1)
    return Stamped(term, first, stamp, 2 ** floor(log2(spacing)))
