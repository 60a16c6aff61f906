"""Rough dirty cubes of a window at every resolution, made in one pass over its data."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.measure.rebinning import ContinuumFit, Spectra

# A grid's image is this much wider than its field, whose edge then keeps 83% of a source's peak.
PADDING = 1.5
# The taper's standard deviation, as a share of a view's side: its beam is then three pixels wide.
TAPER = 1 / 8
LEAST_SIDE, MOST_SIDE = 8, 512
# Where one grid cannot hold both the field and the beam, each further one sees this much less sky.
ZOOM, MOST_GRIDS = 4, 3


@dataclass(frozen=True, kw_only=True, eq=False)
class RoughCube:
    """The field at one resolution.

    Attributes
    ----------
    spectra : ndarray, shape (channels, pixels)
        Less some polynomial in each pixel.
    continuum_peak : float
        The greatest size of those polynomials' mean, in the same unit.
    """

    spectra: Floats
    continuum_peak: float

    @property
    def trials(self) -> Floats:
        """One over each pixel's chance of a line. Half of the chance lies toward the centre."""
        side = isqrt(self.spectra.shape[1])
        offsets = np.fft.fftfreq(side, 1 / side)
        nearness = 1 / (offsets[:, None] ** 2 + offsets**2 + (2 * np.pi * TAPER) ** -2).ravel()
        return 2 / (nearness / nearness.sum() + 1 / len(nearness))


class CellSums:
    """Sums spectra in cells of the uv plane, which are the same at all the channels.

    `reach` is the length, in wavelengths, under which most of the baselines are. A grid has at
    most `most_voxels`, for all its channels.

    Attributes
    ----------
    weights : ndarray, shape (channels,)
    """

    def __init__(self, count: int, field_rad: float, reach: float, most_voxels: int) -> None:
        cell = 1 / (PADDING * field_rad)
        side = 4 * LEAST_SIDE
        while (
            TAPER * side * cell < reach and 4 * side**2 * count <= most_voxels and side < MOST_SIDE
        ):
            side *= 2
        self._side, self._cells = side, [cell]
        while TAPER * side * self._cells[-1] < reach and len(self._cells) < MOST_GRIDS:
            self._cells.append(ZOOM * self._cells[-1])
        # The last column holds the continuum.
        shape = side * (side // 2 + 1), count + 1
        self._sums = [np.zeros(shape, np.complex64) for _ in self._cells]
        self.weights = np.zeros(count)

    def add(self, uv: Floats, spectra: Spectra) -> None:
        """`uv` is in wavelengths, of shape (rows, 2).

        Each row loses its own straight line first, or flags that differ from channel to channel
        would turn a bright continuum into lines.
        """
        count = len(self.weights)
        fit = ContinuumFit(spectra, np.arange(float(count)), np.ones(count, bool), order=1)
        weights = fit.remainder.weights
        terms = np.empty((len(uv), count + 1), np.complex64)
        terms[:, :-1] = (weights * fit.remainder.values).T
        terms[:, -1] = np.einsum("cr,cr->r", weights, spectra.values)
        self.weights += weights.sum(axis=1)
        # The sky is real, so half of the plane holds it all.
        is_turned = uv[:, 0] < 0
        np.conjugate(terms, out=terms, where=is_turned[:, None])
        uv, side = np.where(is_turned[:, None], -uv, uv), self._side
        for cell, sums in zip(self._cells, self._sums, strict=True):
            u, v = np.rint(uv / cell).astype(int).T
            rows = np.flatnonzero(np.maximum(u, np.abs(v)) < side // 2)
            cells, which = np.unique(
                v[rows] % side * (side // 2 + 1) + u[rows], return_inverse=True
            )
            ones = np.ones(len(rows), np.float32)
            sums[cells] += sparse.csr_array((ones, (which, rows)), (len(cells), len(uv))) @ terms

    def views(self) -> Iterator[RoughCube]:
        """At resolutions a factor of two apart. It empties the grids."""
        total = self.weights.sum()
        per_weight = 1 / np.append(np.where(self.weights > 0, self.weights, np.inf), total or 1.0)
        while self._sums:
            sums = self._sums.pop().reshape(self._side, -1, len(per_weight))
            side, least = self._side, self._side // ZOOM + 1 if self._sums else LEAST_SIDE
            while side >= least:
                images = _images(sums, side) * per_weight[:, None].astype(np.float32)
                if images[:-1].any():
                    yield RoughCube(
                        spectra=images[:-1], continuum_peak=float(np.abs(images[-1]).max())
                    )
                side //= 2


def _images(sums: Complexes, side: int) -> Floats:
    """Of the inner cells under a taper, cut to the field; shape (columns of `sums`, pixels)."""
    v, u = np.fft.fftfreq(side, 1 / side).astype(int), np.arange(side // 2 + 1)
    taper = np.exp(-0.5 * (v[:, None] ** 2 + u**2) / (TAPER * side) ** 2)
    # The transform counts every cell twice, but for those that are their own half's mirror.
    taper[:, 0] *= 2
    inner = sums[v, : len(u)]
    inner *= taper[:, :, None].astype(np.float32)
    images = fft.irfft2(inner, (side, side), axes=(0, 1), norm="forward", overwrite_x=True)
    kept = np.flatnonzero(np.abs(v) <= side / PADDING / 2 + 0.5)
    return np.ascontiguousarray(images[np.ix_(kept, kept)].reshape(len(kept) ** 2, -1).T)
