"""The precision I + D G D under a tapered PSF, as a sparse matrix."""

from collections.abc import Iterator
from math import ceil, hypot, pi, sqrt

import numpy as np
from scipy import fft, ndimage, sparse, special

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Convolution, GramTable
from brfp_radio.bayes.lattice import Term, centre_of, reach_of
from brfp_radio.bayes.solvers.solver import Prior

# Beyond the taper, entries below this are dropped. No eigenvalue of the precision is below one.
NEGLIGIBLE = 1e-4
FIRST_ZERO_OF_J0 = 2.404826


def main_lobe_width(psf: Floats) -> float:
    """The diameter of a disc as large as the PSF's main lobe is at half its peak."""
    centre = tuple(side // 2 for side in psf.shape)
    lobes = ndimage.label(psf > psf[centre] / 2)[0]
    return 2 * sqrt(np.count_nonzero(lobes == lobes[centre]) / pi)


def taper(radius: float) -> Floats:
    """A window, one at its centre and zero beyond `radius`, whose transform is nowhere negative.

    It is the autocorrelation of a drum's lowest mode, which blurs the Fourier plane least.
    """
    half = ceil(radius / 2)
    distance = np.hypot(*(np.indices((2 * half + 1, 2 * half + 1)) - half)) / (radius / 2)
    mode = np.where(distance < 1, special.j0(FIRST_ZERO_OF_J0 * distance), 0)
    shape = (4 * half + 1, 4 * half + 1)
    window = fft.irfft2(fft.rfft2(mode, shape) ** 2, shape)
    return window / window.max()


def tapered_precision(
    data: Convolution, prior: Prior, radius: float, row: Ints
) -> sparse.csc_array:
    """The lower triangle, with each coefficient in its `row`.

    Gaussians within the taper's radius are stored however weakly they couple, since the variance
    maps need the inverse for those pairs.
    """
    window = taper(min(radius, min(data.dirty.shape) - 3))
    psf = data.psf[centre_of(data.psf.shape, window.shape)] * window
    size, row = len(prior.std), row.astype(np.int32)
    entries = [(np.ones(size), *np.tile(np.arange(size, dtype=np.int32), (2, 1)))]
    parts = list(zip(prior.basis.terms, prior.basis.slices, strict=True))
    for index, (first, our_part) in enumerate(parts):
        for second, their_part in parts[index:]:
            table = GramTable(psf, first, second)
            overlap = radius + 2 * hypot(first.sigma, second.sigma)
            for ours, theirs in _neighbours(first, second, len(window) // 2):
                columns, rows = ours[:, None] + our_part.start, theirs + their_part.start
                values = table.at(ours[:, None], theirs) * prior.std[columns] * prior.std[rows]
                squared_distance = (first.rows[ours, None] - second.rows[theirs]) ** 2
                squared_distance += (first.columns[ours, None] - second.columns[theirs]) ** 2
                kept = (squared_distance <= overlap**2) | (np.abs(values) > NEGLIGIBLE)
                kept &= rows >= columns
                where = np.maximum(row[rows], row[columns]), np.minimum(row[rows], row[columns])
                entries.append((values[kept], where[0][kept], where[1][kept]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    del entries
    return sparse.csc_array((values, (rows, columns)), shape=(size, size))


def _neighbours(first: Term, second: Term, radius: int) -> Iterator[tuple[Ints, Ints]]:
    """The first term's Gaussians by tiles, each with those of the second within reach."""
    reach = radius + reach_of(first.sigma) + reach_of(second.sigma)
    side = max(reach // 2, 1)
    tile = first.rows // side * (first.columns.max() + 1) + first.columns // side
    order = np.argsort(tile, kind="stable")
    for ours in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        rows, columns = first.rows[ours], first.columns[ours]
        yield ours, second.within(rows.min(), rows.max(), columns.min(), columns.max(), reach)
