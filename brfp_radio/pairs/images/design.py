"""The operator A of an image's observations, and what it does to a kernel.

A pixel and a Fourier mode are both products of one vector down the rows and one across the
columns. So the covariance of any two is a product of two entries from small tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import toeplitz

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.pairs.evidence import Readings
from brfp_radio.pairs.images.grid import Factors, ImageCovariance, PixelGrid
from brfp_radio.pairs.kernels import Kernel
from brfp_radio.pairs.training import DataScales, foveated

# Rows of a covariance that are looked up at once: few enough to stay in cache.
LOOKUP_ROWS = 32
N_TRIAL_PERIODS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageDesign:
    """The readings are the cells' real parts, the pixels, then the cells' imaginary parts.

    Attributes
    ----------
    cells : ndarray
        Flat indices of frequencies, no two opposite. Those that are their own opposite come last,
        and have no imaginary part.
    pixels : ndarray
        Flat indices of pixels.
    """

    plane: PixelGrid
    cells: Ints
    pixels: Ints
    readings: Readings

    @property
    def _n_sites(self) -> int:
        return len(self.cells) + len(self.pixels)

    @property
    def n_complex(self) -> int:
        """How many of the cells have an imaginary part."""
        return len(self.readings) - self._n_sites

    @cached_property
    def is_pixel(self) -> Bools:
        """Which of the readings are of pixels."""
        return self.at_sites(cells=np.zeros(self.plane.shape), pixels=1) > 0

    def apply(self, images: Floats) -> Floats:
        """A vec(image), along the last axis."""
        flat = (*images.shape[:-2], self.plane.size)
        pixels = images.reshape(flat)[..., self.pixels]
        if not len(self.cells):
            return pixels
        cells = self.plane.transform(images).reshape(flat)[..., self.cells]
        return np.concatenate([cells.real, pixels, cells.imag[..., : self.n_complex]], axis=-1)

    def adjoint(self, values: Floats) -> Floats:
        """Aᵀ values, as images."""
        real, pixels, imag = np.split(values, [len(self.cells), self._n_sites], axis=-1)
        stack = values.shape[:-1]
        images = np.zeros((*stack, self.plane.size))
        images[..., self.pixels] = pixels
        if not len(self.cells):
            return images.reshape(*stack, *self.plane.shape)
        spectra = np.zeros(images.shape, complex)
        spectra.real[..., self.cells] = real
        spectra.imag[..., self.cells[: self.n_complex]] = imag
        shape = (*stack, *self.plane.shape)
        return images.reshape(shape) + self.plane.adjoint(spectra.reshape(shape))

    def at_sites(self, cells: Floats, pixels: float) -> Floats:
        """For each reading, the entry of `cells` at its frequency, or `pixels` if it is a pixel."""
        picked = cells.ravel()[self.cells]
        return np.concatenate([picked, np.full(len(self.pixels), pixels), picked[: self.n_complex]])

    def covariance(self, kernel: Kernel) -> Floats:
        return self._gram(ImageCovariance(kernel, self.plane.shape).factors)

    def gradient(self, kernel: Kernel, weights: Floats) -> Floats:
        gradient = np.zeros(len(kernel.parameters()))
        covariance = ImageCovariance(kernel, self.plane.shape)
        lags = [np.arange(side, dtype=float) for side in self.plane.shape]
        nugget = np.vdot(weights, self._overlap) * covariance.nugget / covariance.variance
        gradient += nugget * np.ravel(kernel._gradients(np.zeros(1)))
        for (term, places), (down, across) in zip(kernel._terms(), covariance.terms, strict=True):
            for place, by_row, by_column in zip(places, *map(term._gradients, lags), strict=True):
                # The product rule for k(dy) k(dx) / k(0); a change of amplitude cancels in `down`.
                change = [(down, toeplitz(by_column))]
                if not by_row[0]:
                    change.append((toeplitz(by_row / term(0)), across))
                gradient[place] += np.vdot(weights, self._gram(change))
        return gradient

    def thinned(self, size: int) -> Self:
        if len(self.readings) <= size:
            return self
        share, (ny, nx) = size / len(self.readings), self.plane.shape
        cells, pixels = (
            foveated(self.plane.distance(flat, centre), max(round(share * len(flat)), size // 8))
            for flat, centre in ((self.cells, self.plane.origin), (self.pixels, (ny // 2, nx // 2)))
        )
        rows = [cells, len(self.cells) + pixels, self._n_sites + cells[cells < self.n_complex]]
        readings = self.readings[np.concatenate(rows)]
        return replace(self, cells=self.cells[cells], pixels=self.pixels[pixels], readings=readings)

    def scales(self) -> DataScales:
        side = max(self.plane.shape)
        periods = tuple(np.geomspace(side, 2, N_TRIAL_PERIODS).tolist())
        return DataScales.of(self.readings, gain=1.0, lags=(0.7, side), periods=periods)

    @cached_property
    def _overlap(self) -> Floats:
        """A Aᵀ."""
        return self._gram([(np.eye(self.plane.shape[0]), np.eye(self.plane.shape[1]))])

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, Ints]]:
        """For rows, then columns: the distinct 1D vectors in use, and which one each site has."""
        axes: list[tuple[np.ndarray, Ints]] = []
        cells, pixels = (np.unravel_index(at, self.plane.shape) for at in (self.cells, self.pixels))
        for waves, cell, pixel in zip(self.plane.waves, cells, pixels, strict=True):
            used, which = np.unique(np.concatenate([cell, len(waves) + pixel]), return_inverse=True)
            vectors = np.concatenate([waves, np.eye(len(waves))])[used]
            axes.append((vectors if len(cell) else vectors.real, which))
        return axes

    def _gram(self, terms: Sequence[Factors]) -> Floats:
        """A (Σₜ downₜ ⊗ acrossₜ) Aᵀ."""
        n, n_complex = self._n_sites, self.n_complex
        (down, row_of), (across, column_of) = self._axes
        gram = np.zeros((len(self.readings), len(self.readings)))
        # With u and v two sites' values, the conjugate gives E[u v̄] and the plain product E[u v].
        for flip, sign in (np.conj, 1), (np.asarray, -1):
            for y, x in terms:
                by_row = (down @ y @ flip(down).T / 2).take(row_of, axis=1)
                by_column = (across @ x @ flip(across).T).take(column_of, axis=1)
                for start in range(0, n, LOOKUP_ROWS):
                    rows = slice(start, min(start + LOOKUP_ROWS, n))
                    half = by_row[row_of[rows]] * by_column[column_of[rows]]
                    gram[rows, :n] += half.real
                    half = half[: max(n_complex - start, 0)]
                    imaginary = gram[n + start : n + start + len(half)]
                    imaginary[:, :n] += half.imag
                    imaginary[:, n:] += sign * half.real[:, :n_complex]
        gram[:n, n:] = gram[n:, :n].T
        return gram
