"""Which cells of an image's Fourier grid the visibilities fall in."""

from collections.abc import Iterable, Iterator

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Chunk

# ALMA's rule of thumb: the largest recoverable scale is 0.983 λ over the baseline length
# that 5% of the baselines fall short of.
LARGEST_SCALE_FACTOR = 0.983
SHORT_BASELINE_PERCENTILE = 5


class Coverage:
    """The uv mask of a grid, built up from any number of samples.

    A cell is 1 / (pixels × pixel size) wavelengths wide. The origin lies at index
    (ny // 2, nx // 2); v grows with the row, and u falls with the column, as l does in an image.
    Each sample also covers its mirror image (−u, −v). Samples beyond the grid cover nothing.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # Symmetric about the origin, with a border that takes the samples beyond the grid.
        self._hit = np.zeros((grid.ny // 2 * 2 + 3, grid.nx // 2 * 2 + 3), bool)

    @property
    def mask(self) -> Bools:
        """True for the covered cells; shape (ny, nx)."""
        mirrored = self._hit | self._hit[::-1, ::-1]
        return mirrored[1 : self.grid.ny + 1, 1 : self.grid.nx + 1]

    @property
    def share(self) -> float:
        """The covered fraction of the grid."""
        return float(self.mask.mean())

    def add(self, u: Floats, v: Floats) -> None:
        """Mark samples, given in wavelengths."""
        self._hit.flat[self._cells(u, v)] = True

    def add_chunk(self, chunk: Chunk) -> None:
        """Mark the samples that have weight."""
        used = chunk.weights > 0
        rows = np.flatnonzero(used.any(axis=1))
        u_m, v_m = chunk.uvw_m[rows, 0], chunk.uvw_m[rows, 1]
        per_metre = chunk.frequency_hz / SPEED_OF_LIGHT
        low, high = (self._cells(u_m * x, v_m * x) for x in (per_metre.min(), per_metre.max()))
        # A row's channels lie on a line: with both ends in one cell, so is all that is between.
        spread = low != high
        self._hit.flat[low[~spread]] = True
        cells = self._cells(np.outer(u_m[spread], per_metre), np.outer(v_m[spread], per_metre))
        self._hit.flat[cells[used[rows[spread]]]] = True

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Mark chunks on their way to another consumer, to spare a second pass."""
        for chunk in chunks:
            self.add_chunk(chunk)
            yield chunk

    def merge(self, other: "Coverage") -> None:
        """Add what another coverage of the same grid has seen."""
        self._hit |= other._hit

    def _cells(self, u: Floats, v: Floats) -> Ints:
        rows = _index(v * (self.grid.ny * self.grid.cell_rad), self._hit.shape[0])
        columns = _index(u * (-self.grid.nx * self.grid.cell_rad), self._hit.shape[1])
        return rows * self._hit.shape[1] + columns


def largest_scale_rad(uvw: Floats) -> float:
    """The largest recoverable angular scale, from baselines (n, 2 or 3) in wavelengths."""
    lengths = np.hypot(uvw[:, 0], uvw[:, 1])
    short = np.percentile(lengths[lengths > 0], SHORT_BASELINE_PERCENTILE)
    return float(LARGEST_SCALE_FACTOR / short)


def _index(offset: Floats, size: int) -> Ints:
    reach = size // 2
    return np.rint(np.clip(offset, -reach, reach)).astype(np.intp) + reach
