"""Gaussian likelihoods of an image x: log L = xᵀd − ½ xᵀ(P x), up to a constant."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Basis, Term, gaussian, sample_smoothed

# Rows of a Gram block that are looked up at once: few enough for their indices to stay in cache.
LOOKUP_ROWS = 64
# What each thread transforms at once, for the same reason.
STRIP_PIXELS, LEAST_LINES = 2**16, 32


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
    def spectrum(self) -> Floats:
        """The real FFT of the PSF about its centre."""
        return centred_spectrum(self.psf)

    def apply(self, sky: Floats) -> Floats:
        return filtered(sky, self.spectrum)

    def scaled(self, factor: float) -> "Convolution":
        """The same data with `factor` times the weight. The PSF is not transformed again."""
        scaled = Convolution(dirty=factor * self.dirty, psf=factor * self.psf)
        vars(scaled)["spectrum"] = factor * self.spectrum
        return scaled

    def with_dirty(self, dirty: Floats) -> "Convolution":
        """Other values at the same samples. What was worked out from the PSF is kept."""
        other = copy(self)
        vars(other)["dirty"] = dirty
        return other

    def flux_noise(self, sigma: float) -> float:
        """The error of the flux of one Gaussian of this width, were it the whole sky."""
        if sigma not in self._flux_noises:
            profile = np.convolve(gaussian(sigma), gaussian(sigma))
            row, column = (np.array([side]) for side in self.dirty.shape)
            # The floor stands for the accuracy of the PSF, below which a scale is simply unseen.
            information = sample_smoothed(self.psf, profile, row, column)[0, 0]
            self._flux_noises[sigma] = float(max(information, 1e-9 / self.noise**2) ** -0.5)
        return self._flux_noises[sigma]

    @cached_property
    def _flux_noises(self) -> dict[float, float]:
        return {}

    def gram(self, basis: Basis) -> Floats:
        matrix = np.zeros((len(basis), len(basis)))
        parts = list(zip(basis.terms, basis.slices, strict=True))
        for index, (first, rows) in enumerate(parts):
            for second, columns in parts[index:]:
                GramTable(self.psf, first, second).fill(matrix[rows, columns])
        return matrix


def filtered(image: Floats, spectrum: Floats) -> Floats:
    """Convolve without wrapping, by a kernel whose real FFT on twice the sides is `spectrum`."""
    ny, nx = image.shape
    if not image.any():
        return np.zeros(image.shape, np.result_type(image, np.float32))
    # One axis at a time, so that the padding is never stored, and in strips that stay in cache.
    transform = np.zeros((ny, nx + 1), np.result_type(image, np.complex64))
    for rows in _strips(ny, 2 * nx):
        if image[rows].any():
            transform[rows] = fft.rfft(image[rows], 2 * nx, axis=1)
    for columns in _strips(nx + 1, 2 * ny):
        strip = fft.fft(transform[:, columns], 2 * ny, axis=0)
        strip *= spectrum[:, columns]
        transform[:, columns] = fft.ifft(strip, axis=0, overwrite_x=True)[:ny]
    result = np.empty((ny, nx), transform.real.dtype)
    for rows in _strips(ny, 2 * nx):
        result[rows] = fft.irfft(transform[rows], 2 * nx, axis=1)[:, :nx]
    return result


def centred_spectrum(psf: Floats) -> Floats:
    """The real part of the real FFT of an array with even sides, about its centre."""
    transform = fft.fft(fft.rfft(psf, axis=1), axis=0, overwrite_x=True)
    down, across = (1.0 - 2 * (np.arange(side) % 2) for side in transform.shape)
    spectrum = transform.real * across
    spectrum *= down[:, None]
    return spectrum


def _strips(count: int, length: int) -> Iterator[slice]:
    """Slices that share out `count` lines of this length."""
    step = max(STRIP_PIXELS * fft.get_workers() // length, LEAST_LINES)
    return (slice(start, start + step) for start in range(0, count, step))


class GramTable:
    """The Gram entries between two terms: P ⊛ g ⊛ g′, at each offset that occurs between them."""

    def __init__(self, psf: Floats, first: Term, second: Term) -> None:
        self._first, self._second = first, second
        offsets, self._index = [], []
        for (ours, _), (theirs, _) in zip(first.axes, second.axes, strict=True):
            least = ours[0] - theirs[-1]
            above_least = (ours - least)[:, None] - theirs
            occurs = np.bincount(above_least.ravel()) > 0
            offsets.append(least + np.flatnonzero(occurs))
            self._index.append((occurs.cumsum() - 1)[above_least])
        rows, columns = (at + side // 2 for at, side in zip(offsets, psf.shape, strict=True))
        profile = np.convolve(first.profile, second.profile)
        self._values = np.ascontiguousarray(sample_smoothed(psf, profile, rows, columns))

    def at(self, ours: Ints, theirs: Ints) -> Floats:
        """The entries for these pairs of Gaussians of the first term and the second."""
        row, column = (
            index[our_axis[1][ours], their_axis[1][theirs]]
            for index, our_axis, their_axis in zip(
                self._index, self._first.axes, self._second.axes, strict=True
            )
        )
        return self._values[row, column]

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
