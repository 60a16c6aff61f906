"""Take the lattice's pattern out of a variance map.

Structure finer than the data resolve can only peak on the lattice's nodes, so the variance of
single pixels ripples by some percent with the lattice's period. Where the nodes happen to lie is
arbitrary, so the map is averaged over one period.
"""

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import Basis, Term

# Coarser lattices lie well within what the data resolve, or ripple too slowly to average.
RIPPLING_LATTICES = 2


def without_ripple(variance: Floats, basis: Basis, window: tuple[slice, ...]) -> Floats:
    """The variance map of a window of the canvas, evened out except around compact sources."""
    steps = {term: _step(term) for term in basis.terms}
    lattices = sorted((term for term in steps if steps[term] > 1), key=steps.__getitem__)
    if not lattices:
        return variance
    # A geometric mean, so that a bright region does not leak into its faint surroundings.
    exact = evened = np.log(np.maximum(variance, np.finfo(float).tiny))
    for term in reversed(lattices[:RIPPLING_LATTICES]):
        cover = _painted(term, steps[term] ** 2, basis)[window]
        evened = evened + np.minimum(2 * cover, 1) * (_averaged(exact, steps[term]) - evened)
    pixelwise = [term for term in basis.terms if steps[term] == 1]
    if pixelwise:
        width = float(steps[lattices[0]])
        rows, columns = np.hstack([(term.rows, term.columns) for term in pixelwise])
        around = Term(sigma=width, rows=rows, columns=columns)
        cover = _painted(around, width**2, basis)[window]
        evened = evened + np.minimum(cover, 1) * (exact - evened)
    return np.exp(evened)


def _step(term: Term) -> int:
    """The period of the term's positions: one for compact sources, zero for a lone Gaussian."""
    return int(np.gcd.reduce(np.concatenate([np.diff(distinct) for distinct, _ in term.axes])))


def _painted(term: Term, flux: float, basis: Basis) -> Floats:
    image = np.zeros(basis.shape)
    term.add_to(image, np.full(len(term), flux))
    return image


def _averaged(image: Floats, period: int) -> Floats:
    """The running mean over one period, centred even if the period is even."""
    box = np.ones(period) if period % 2 else np.convolve(np.ones(period), [0.5, 0.5])
    for axis in (0, 1):
        image = ndimage.convolve1d(image, box / period, axis, mode="nearest")
    return image
