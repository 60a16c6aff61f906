"""The likelihood of one image seen in several views, each through a gain map of its own.

P = Σ precision × g P′ g, where P′ is a view's convolution and g its gain. A view lives on a small
window of the canvas, so time and memory grow with the number of views and no faster.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf, pi

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.bayes.data.filters import Filters
from brfp_radio.bayes.data.likelihood import LOOKUP_ROWS, Convolution, Likelihood
from brfp_radio.bayes.lattice import (
    SIGMA_PER_STEP,
    Basis,
    Shape,
    Term,
    centre_of,
    reach_of,
    resized,
    support_of,
)
from brfp_radio.runtime.spreading import spread
from brfp_radio.runtime.threads import Result

# A wide Gaussian that a view sees less of than this is left out of that view's Gram matrix.
LEAST_SEEN = 1e-4
# About what a view's response and its Gram matrix take, for each of its pixels.
RESPONSE_SECONDS, GRAM_SECONDS = 4e-8, 5e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class View:
    """Fourier samples of the image times `gain`, on the window whose first pixel is `corner`.

    Attributes
    ----------
    gain : ndarray, the shape of `data.dirty`
        Zero in a margin, so that the narrow Gaussians that it sees fit in the window whole.
    narrow_sigma : float
        The gain hardly changes across a Gaussian of this width.
    """

    corner: tuple[int, int]
    gain: Floats
    data: Convolution
    narrow_sigma: float

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(c, c + n) for c, n in zip(self.corner, self.gain.shape, strict=True))

    @property
    def weight(self) -> float:
        """The peak of the PSF."""
        return float(self.data.psf[self.gain.shape])

    @property
    def mean_response(self) -> Floats:
        """The sum of g P′ g along each of its diagonals: the PSF times the gain's correlation."""
        return self.data.psf * self._correlation

    @cached_property
    def _correlation(self) -> Floats:
        sides = [2 * fft.next_fast_len(each, real=True) for each in self.gain[self.seen].shape]
        power = np.abs(fft.rfft2(self.gain[self.seen], sides)) ** 2
        return resized(fft.fftshift(fft.irfft2(power, sides)), self.data.psf.shape)

    def with_data(self, data: Convolution) -> "View":
        """Other samples, seen through the same gain."""
        other = copy(self)
        vars(other).update(data=data, _filters=Filters())
        return other

    def with_dirty(self, dirty: Floats) -> "View":
        """Other values at the same samples. What was worked out from the PSF is kept."""
        other = copy(self)
        vars(other).update(data=self.data.with_dirty(dirty), _filters=self._filters)
        return other

    def add_responses(
        self, total: Complexes, basis: Basis, of: Callable[[Basis], Complexes]
    ) -> None:
        """Add some sums for each Gaussian as this view sees it, given `of` any on its window."""
        terms, narrow = _in_view(basis, self, are_wide=False)
        wide, broad = _in_view(basis, self, are_wide=True)
        if carriers := wide and _carriers(min(term.sigma for term in wide), self, basis.shape):
            terms.append(carriers)
        if terms:
            gains = np.concatenate([self.gain[term.rows, term.columns] for term in terms])
            own = of(Basis(shape=self.gain.shape, terms=tuple(terms)))
            total[:, narrow] += (own * gains)[:, : len(narrow)]
            if carriers:
                shares = _carried(wide, carriers, self.gain)
                total[:, broad] += own[:, len(narrow) :] @ shares

    def response(self, sky: Floats) -> Floats:
        """g P′ g × sky, in `lit`."""
        if not self.data.curvature.is_flat:
            whole = (self.gain * sky[self.window]).astype(sky.dtype, copy=False)
            return (self.gain * self.data.apply(whole))[self.seen]
        gain = self._single_gain if sky.dtype == np.float32 else self.gain[self.seen]
        return gain * self._filters.apply(self.data.psf, sky[self.lit] * gain)

    @cached_property
    def seen(self) -> tuple[slice, ...]:
        """The part of the window that has any gain."""
        return support_of(self.gain) or (slice(0, 1), slice(0, 1))

    @cached_property
    def lit(self) -> tuple[slice, ...]:
        """The same on the canvas."""
        return tuple(
            slice(c + at.start, c + at.stop) for c, at in zip(self.corner, self.seen, strict=True)
        )

    @cached_property
    def _single_gain(self) -> Floats:
        return self.gain[self.seen].astype(np.float32)

    @cached_property
    def _filters(self) -> Filters:
        """For the part that is `seen`."""
        return Filters()


@dataclass(frozen=True, kw_only=True, eq=False)
class Mosaic:
    """Views of one image, each multiplied by its precision.

    `envelope` is for the caller: the image is the true sky times this map, which has the canvas's
    shape and is chosen to make the noise even.
    """

    envelope: Floats
    views: tuple[View, ...]
    precisions: tuple[float, ...]

    gram_is_exact = False

    @property
    def fourier(self) -> "Mosaic":
        return self

    @cached_property
    def dirty(self) -> Floats:
        total = np.zeros(self.envelope.shape)
        for view, precision in self._weighted:
            total[view.window] += precision * view.gain * view.data.dirty
        return total

    @cached_property
    def stationary(self) -> Convolution:
        """The mean of P along its diagonals, scaled to the noise where that is lowest."""
        ny, nx = self.envelope.shape
        psf = np.zeros((2 * ny, 2 * nx))
        for view, precision in self._weighted:
            psf[centre_of(psf.shape, view.data.psf.shape)] += precision * view.mean_response
        psf *= self._information.max() / psf[ny, nx]
        return Convolution(dirty=self.dirty, psf=psf)

    @cached_property
    def sensitivity(self) -> Floats:
        """The lowest noise over each pixel's own."""
        return np.sqrt(self._information / self._information.max())

    @cached_property
    def _information(self) -> Floats:
        """The diagonal of P."""
        total = np.zeros(self.envelope.shape)
        for view, precision in self._weighted:
            total[view.window] += precision * view.weight * view.gain**2
        return total

    def flux_noise(self, sigma: float) -> float:
        return self.stationary.flux_noise(sigma)

    def apply(self, sky: Floats) -> Floats:
        total = np.zeros(sky.shape, sky.dtype)
        responses = over_views(partial(View.response, sky=sky), self.views, RESPONSE_SECONDS)
        for (view, precision), response in zip(self._weighted, responses, strict=True):
            response *= precision
            total[view.lit] += response
        return total

    def gram(self, basis: Basis) -> Floats:
        """Exact for a gain that is flat across each narrow Gaussian; always semi-definite."""
        matrix = np.zeros((len(basis), len(basis)))
        shares = over_views(partial(_gram_blocks, basis), self.views, GRAM_SECONDS)
        for precision, blocks in zip(self.precisions, shares, strict=True):
            for rows, columns, block in blocks:
                # With flat indices this is several times quicker than `matrix[np.ix_(...)] +=`.
                flat = rows[:, None] * len(matrix) + columns
                np.add.at(matrix.reshape(-1), flat.ravel(), precision * block.ravel())
        return matrix

    @property
    def _weighted(self) -> Iterator[tuple[View, float]]:
        return zip(self.views, self.precisions, strict=True)


def over_views(
    function: Callable[[View], Result], views: tuple[View, ...], seconds_a_pixel: float
) -> Iterator[Result]:
    """`map`, for a function that does not ask for the dirty images, which change between rounds."""
    identity = [each for view in views for each in (view.gain, view.data.psf)]
    return spread(function, views, seconds_a_pixel * sum(v.gain.size for v in views), identity)


def views_of(fourier: Likelihood) -> tuple[View, ...]:
    """A mosaic's views, or the one through which a convolution sees the whole canvas."""
    if isinstance(fourier, Mosaic):
        return fourier.views
    whole = np.broadcast_to(1.0, fourier.dirty.shape)
    return (View(corner=(0, 0), gain=whole, data=fourier.stationary, narrow_sigma=inf),)


def is_curved(likelihood: Likelihood) -> bool:
    return not views_of(likelihood.fourier)[0].data.curvature.is_flat


def _gram_blocks(basis: Basis, view: View) -> list[tuple[Ints, Ints, Floats]]:
    """A view's share of the upper triangle, as blocks with their rows and columns.

    A narrow Gaussian takes the gain at its centre. A wide one is a sum of narrow carriers, each of
    which takes its own. That keeps what a mosaic learns of scales that no single view sees.
    """
    terms, narrow = _in_view(basis, view, are_wide=False)
    wide, broad = _in_view(basis, view, are_wide=True)
    if carriers := wide and _carriers(min(term.sigma for term in wide), view, basis.shape):
        terms.append(carriers)
    if not terms:
        return []
    block = view.data.gram(Basis(shape=view.gain.shape, terms=tuple(terms)))
    gains = np.concatenate([view.gain[term.rows, term.columns] for term in terms])
    blocks, count = [], len(narrow)
    for start in range(0, count, LOOKUP_ROWS):
        some, rest = slice(start, min(start + LOOKUP_ROWS, count)), slice(start, count)
        entries = block[some, rest] * gains[rest] * gains[some, None]
        blocks.append((narrow[some], narrow[rest], entries))
    if not carriers:
        return blocks
    # Two terms often have a Gaussian in common, which is worked out once.
    alike = np.hstack([(np.full(len(t), t.sigma), t.rows, t.columns) for t in wide])
    shares = _carried(wide, carriers, view.gain)
    seen = np.flatnonzero(shares.sum(axis=0) > LEAST_SEEN)
    _, distinct, copy = np.unique(alike[:, seen], axis=1, return_index=True, return_inverse=True)
    shares, broad, copy = shares[:, seen[distinct]], broad[seen], copy.ravel()
    across = (gains[:count, None] * (block[:count, count:] @ shares))[:, copy]
    among = _sandwiched(block[count:, count:], shares)[copy][:, copy]
    return [*blocks, (narrow, broad, across), (broad, narrow, across.T), (broad, broad, among)]


def _in_view(basis: Basis, view: View, are_wide: bool) -> tuple[list[Term], Ints]:
    """The wide or the narrow Gaussians that a view sees, in its pixels, and their indices."""
    terms, indices = [], [np.zeros(0, dtype=int)]
    for term, part in zip(basis.terms, basis.slices, strict=True):
        if (term.sigma > view.narrow_sigma) != are_wide:
            continue
        rows, columns = term.rows - view.corner[0], term.columns - view.corner[1]
        moved = Term(sigma=term.sigma, rows=rows, columns=columns)
        if len(seen := _near(moved, view.gain.shape) if are_wide else _seen(moved, view.gain)):
            terms.append(Term(sigma=term.sigma, rows=rows[seen], columns=columns[seen]))
            indices.append(part.start + seen)
    return terms, np.concatenate(indices)


def _sandwiched(upper: Floats, sides: Floats) -> Floats:
    """Sᵀ A S, from the upper triangle of the symmetric A, in half the work of the whole."""
    half = np.empty_like(sides)
    for start in range(0, len(upper), LOOKUP_ROWS):
        some, later = slice(start, start + LOOKUP_ROWS), slice(start + LOOKUP_ROWS, None)
        corner = np.triu(upper[some, some]) - np.diag(upper.diagonal()[some] / 2)
        half[some] = corner @ sides[some] + upper[some, later] @ sides[later]
    product = sides.T @ half
    return product + product.T


def _seen(term: Term, gain: Floats) -> Ints:
    """Which of the Gaussians fit in the window, with their centres where it has any gain."""
    reach, (ny, nx) = reach_of(term.sigma), gain.shape
    inside = term.within(0, ny - 1, 0, nx - 1, -reach)
    return inside[gain[term.rows[inside], term.columns[inside]] > 0]


def _near(term: Term, window: tuple[int, ...]) -> Ints:
    """Which of the Gaussians reach into the window."""
    return term.within(0, window[0], 0, window[1], reach_of(term.sigma) - 1)


def _carriers(least_sigma: float, view: View, canvas: Shape) -> Term:
    """A lattice of narrow Gaussians, whose sums make any of `least_sigma` or wider."""
    sigma = min(least_sigma / 2, view.narrow_sigma)
    axes = [
        np.arange((side // 2 - corner) % _step(sigma), length, _step(sigma))
        for side, corner, length in zip(canvas, view.corner, view.gain.shape, strict=True)
    ]
    rows, columns = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    seen = _seen(Term(sigma=sigma, rows=rows, columns=columns), view.gain)
    return Term(sigma=sigma, rows=rows[seen], columns=columns[seen])


def _step(sigma: float) -> int:
    return max(1, int(sigma / SIGMA_PER_STEP + 1e-6))


def _carried(wide: list[Term], carriers: Term, gain: Floats) -> Floats:
    """The flux that each carrier takes of each Gaussian times the gain: (carriers, Gaussians).

    The carriers blur the gain, whose fine structure is all that brings the widest into view. Its
    differences from one carrier to the next undo that blur, to second order.
    """
    step, at = _step(carriers.sigma), np.array([carriers.rows, carriers.columns])
    # Each carrier and its four neighbours, on a lattice that holds them all.
    places = at[..., None] + step * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, None]
    gains = gain[places[0], places[1]]
    weights = (gains[:, :1] - gains) * (carriers.sigma / step) ** 2 / 2
    weights[:, 0] = gains[:, 0]
    rows, columns = (np.arange(each.min(), each.max() + 1, step) for each in places)
    nodes = (places[0] - rows[0]) // step * len(columns) + (places[1] - columns[0]) // step
    stencils = weights.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, nodes.shape[1])
    sigmas = np.concatenate([np.full(len(term), term.sigma) for term in wide])
    spread = np.sqrt(sigmas**2 - carriers.sigma**2)
    centres = np.hstack([(term.rows, term.columns) for term in wide])
    down, across = (
        np.exp(-0.5 * np.minimum(((ours[:, None] - theirs) / spread) ** 2, 100))
        for ours, theirs in zip((rows, columns), centres, strict=True)
    )
    shares = (down[:, None] * (across * step**2 / (2 * pi * spread**2))).reshape(-1, len(spread))
    return sparse.csr_array(stencils, shape=(len(carriers), len(shares))) @ shares
