"""Gaussian likelihoods of an image x: log L = xᵀd − ½ xᵀ(P x), up to a constant."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, log, pi, sqrt
from typing import Protocol

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.curvature import FLAT
from brfp_radio.bayes.data.filters import Filters
from brfp_radio.bayes.lattice import Basis, Sampler, Term, centre_of, gaussian, sample_smoothed

# Rows of a Gram block that are looked up at once: few enough for their indices to stay in cache.
LOOKUP_ROWS = 64
# A table of Gram entries has a width that is a power of this, so that it is seldom made again.
ROOM_TO_GROW = 1.25
# A mosaic's pointings, and a cube's channels, ask for like tables of about so many kinds.
SHARED_SAMPLERS = 128
# Up to this peak over the noise, single precision errs by under a hundredth of the noise.
MOST_SINGLE_SCORE = 1e4


class Likelihood(Protocol):
    """What the solver asks of the data. The noise is already divided out."""

    @property
    def dirty(self) -> Floats:
        """d, on the canvas."""
        ...

    @property
    def stationary(self) -> "Convolution":
        """The convolution that best stands for `fourier`; it sets thresholds, never the fit."""
        ...

    @property
    def fourier(self) -> "Likelihood":
        """The part that comes from Fourier samples, whose dirty image has even noise."""
        ...

    @property
    def gram_is_exact(self) -> bool:
        """Whether `gram` agrees with `apply` to rounding."""
        ...

    def apply(self, sky: Floats) -> Floats:
        """P x, for an image on the canvas."""
        ...

    def flux_noise(self, sigma: float) -> float:
        """The typical error of the flux of one Gaussian of this width, were it the whole sky."""
        ...

    def gram(self, basis: Basis) -> Floats:
        """Φᵀ P Φ. Only the upper triangle need be filled."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Convolution:
    """The likelihood of noisy Fourier samples, for which P x is a convolution.

    Attributes
    ----------
    dirty : ndarray, shape (ny, nx)
    psf : ndarray, shape (2 ny, 2 nx)
        P at each offset, with zero offset at index (ny, nx).
    """

    dirty: Floats
    psf: Floats

    gram_is_exact = True
    curvature = FLAT

    def __post_init__(self) -> None:
        if self.psf.shape != tuple(2 * side for side in self.dirty.shape):
            raise ValueError(
                f"psf must have twice the sides of {self.dirty.shape}: {self.psf.shape}"
            )

    @property
    def stationary(self) -> "Convolution":
        return self

    @property
    def fourier(self) -> "Convolution":
        return self

    @property
    def noise(self) -> float:
        """The noise of the dirty image once its PSF is scaled to a peak of one."""
        return float(self.psf[self.dirty.shape] ** -0.5)

    @cached_property
    def resolution(self) -> float:
        """The diameter of a disc as large as the PSF's main lobe is at half its peak."""
        psf = self.psf[centre_of(self.psf.shape, self.dirty.shape)]
        centre = tuple(side // 2 for side in psf.shape)
        lobes = ndimage.label(psf > psf[centre] / 2)[0]
        return 2 * sqrt(np.count_nonzero(lobes == lobes[centre]) / pi)

    def apply(self, sky: Floats) -> Floats:
        return self._filters.apply(self.psf, sky)

    @cached_property
    def _filters(self) -> Filters:
        return Filters()

    def scaled(self, factor: float) -> "Convolution":
        """The same data with `factor` times the weight. The PSF is not transformed again."""
        scaled = Convolution(dirty=factor * self.dirty, psf=factor * self.psf)
        vars(scaled).update(_filters=self._filters.scaled(factor), _overlaps=self._overlaps)
        if "resolution" in vars(self):
            vars(scaled)["resolution"] = self.resolution
        return scaled

    def with_dirty(self, dirty: Floats) -> "Convolution":
        """Other values at the same samples. What was worked out from the PSF is kept."""
        other = copy(self)
        vars(other).update(dirty=dirty, _filters=self._filters, _overlaps=self._overlaps)
        return other

    def flux_noise(self, sigma: float) -> float:
        """The error of the flux of one Gaussian of this width, were it the whole sky."""
        # The floor stands for the accuracy of the PSF, below which a scale is simply unseen.
        return float(max(self.overlaps(sigma, sigma, 1, 0).item(), 1e-9 / self.noise**2) ** -0.5)

    def overlaps(self, first: float, second: float, step: int, half: int) -> Floats:
        """The Gram entries of Gaussians of two widths, up to `half` steps apart along each axis."""
        key, peak = (min(first, second), max(first, second), step), self.psf[self.dirty.shape]
        table = self._overlaps.get(key)
        if table is None or len(table) // 2 < half:
            rounded = ceil(ROOM_TO_GROW ** ceil(log(max(half, 1), ROOM_TO_GROW) + 0.5))
            wider = max(min(rounded, max(self.dirty.shape) // step), half) if half else 0
            top = _upper_half(self.dirty.shape, *key, wider)(self.psf) / (peak or 1)
            table = self._overlaps[key] = np.vstack([top, top[:-1][::-1, ::-1]])
        return peak * table[centre_of(table.shape, (2 * half + 1, 2 * half + 1))]

    @cached_property
    def _overlaps(self) -> dict[tuple[float, float, int], Floats]:
        """For a PSF with a peak of one. Each round of training asks for much the same tables."""
        return {}

    def gram(self, basis: Basis) -> Floats:
        matrix = np.zeros((len(basis), len(basis)))
        parts = list(zip(basis.terms, basis.slices, strict=True))
        for index, (first, rows) in enumerate(parts):
            for second, columns in parts[index:]:
                GramTable(self, first, second).fill(matrix[rows, columns])
        return matrix


@lru_cache(SHARED_SAMPLERS)
def _upper_half(
    centre: tuple[int, ...], first: float, second: float, step: int, half: int
) -> Sampler:
    """Makes the rows of a table of `overlaps` up to its centre, about which it is symmetric."""
    rows, columns = (side + step * np.arange(-half, half + 1) for side in centre)
    profile = np.convolve(gaussian(first), gaussian(second))
    return Sampler((2 * centre[0], 2 * centre[1]), profile, rows[: half + 1], columns)


def rough_residual(data: Likelihood, sky: Floats) -> Floats:
    """d − P x, to within a small share of the noise. Single precision takes half the time."""
    noise = data.stationary.noise
    is_mild = max(data.dirty.max(), -data.dirty.min()) * noise < MOST_SINGLE_SCORE
    return data.dirty - data.apply(sky.astype(np.float32) if is_mild else sky)


class GramTable:
    """The Gram entries between two terms: P ⊛ g ⊛ g′, at each offset that occurs between them."""

    def __init__(self, data: Convolution, first: Term, second: Term) -> None:
        self._first, self._second = first, second
        pairs = zip(first.axes, second.axes, strict=True)
        offsets = [ours[:, None] - theirs for (ours, _), (theirs, _) in pairs]
        if (step := first.step_with(second)) > 1:
            half = max(int(np.abs(each).max()) for each in offsets) // step
            self._values = data.overlaps(first.sigma, second.sigma, step, half)
            self._index = [each // step + half for each in offsets]
            return
        # Compact sources meet at few of the offsets that they span.
        wanted, self._index = [], []
        for each, side in zip(offsets, data.dirty.shape, strict=True):
            occurs = np.bincount((each - each.min()).ravel()) > 0
            wanted.append(side + each.min() + np.flatnonzero(occurs))
            self._index.append((occurs.cumsum() - 1)[each - each.min()])
        profile = np.convolve(first.profile, second.profile)
        self._values = np.ascontiguousarray(sample_smoothed(data.psf, profile, *wanted))

    def fill(self, block: Floats) -> None:
        """Write every entry into `block`; for a term with itself, the upper triangle at least."""
        (_, our_rows), (_, our_columns) = self._first.axes
        (_, their_rows), (_, their_columns) = self._second.axes
        by_row = self._index[0].take(their_rows, axis=1) * self._values.shape[1]
        by_column = self._index[1].take(their_columns, axis=1)
        for start in range(0, len(self._first), LOOKUP_ROWS):
            some = slice(start, start + LOOKUP_ROWS)
            wanted = slice(start if self._first is self._second else 0, None)
            flat = by_row[our_rows[some], wanted] + by_column[our_columns[some], wanted]
            block[some, wanted] = self._values.take(flat, mode="wrap")
