"""tclean's weighting schemes and tapers: a factor on each sample's own weight.

The first pass over the data counts the weight in each uv cell, and a second applies the factors.
A filter on the finished image would not do: a bounded image blurs each sample into the cells
around it, whose factors may be thousands of times its own.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import log, pi
from typing import TypeAlias

import numpy as np
from scipy import ndimage, sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.points import Points
from brfp_radio.measure.visibilities import Chunk, Pointing

# A sum of weights in each cell. It is sparse, since a mosaic has one for each pointing.
Density: TypeAlias = sparse.csr_array
# Which data share a density: a file and a pointing centre, or None for all.
Crowd = tuple[int, float, float] | None


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The Fourier grid of `grid`. Zero frequency is the middle of a cell, or else a corner.

    tclean has the first for a cube's channel and the second for a continuum image. With sparse
    coverage, the two give dirty images that differ by a fifth of their peak.
    """

    grid: Grid
    is_centred: bool = True

    def of(self, u: Floats, v: Floats) -> tuple[Ints, Ints]:
        """Rows and columns, counted around from zero frequency."""
        (ny, nx), cell_rad = self.grid.shape, self.grid.cell_rad
        whole = np.rint if self.is_centred else np.floor
        rows, columns = whole(v * (ny * cell_rad)), whole(u * (-nx * cell_rad))
        return rows.astype(np.intp) % ny, columns.astype(np.intp) % nx


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A weighting, before the data's density is known.

    Attributes
    ----------
    kind, robust, noise_jy
        tclean's `weighting`, `robust` and `noise`.
    cells, reach
        The density is summed in these, and over so many more of them on each side.
    by_pointing : bool
        Whether each pointing of each file has its own density.
    from_stated : bool
        Whether a cube's channel starts from the weights that tclean would give it.
    bandwidth : float
        For briggsbwtaper: the whole cube's, as a share of its frequency.
    taper
        A Gaussian on the sky: its full widths along and across a position angle, and that angle.
    """

    kind: str
    cells: Cells
    robust: float = 0.5
    noise_jy: float = 1.0
    reach: int = 0
    by_pointing: bool = False
    from_stated: bool = False
    bandwidth: float = 0.0
    taper: tuple[float, float, float] | None = None

    @property
    def needs_density(self) -> bool:
        return self.kind not in ("natural", "radial")

    def crowd_of(self, pointing: Pointing) -> Crowd:
        place = pointing.dataset, pointing.east_rad, pointing.north_rad
        return place if self.by_pointing else None

    def starting_factors(self, points: Points, chunk: Chunk) -> Floats:
        """On the weights of the chunk's points, before the scheme's own."""
        if self.from_stated and chunk.stated is not None:
            return chunk.stated[points.label].astype(float)
        return np.ones(len(points))

    def density_of(self, points: Points, chunk: Chunk) -> Density:
        """Of the chunk's points, and their conjugates."""
        weights = np.tile(points.weights * self.starting_factors(points, chunk), 2)
        cells = self.cells.of(*(np.concatenate([x, -x]) for x in (points.u, points.v)))
        return Density((weights, cells), shape=self.cells.grid.shape)

    def given(self, densities: Iterable[tuple[Pointing, Density]]) -> "Weighting":
        """The weighting of data that have these densities."""
        totals: dict[Crowd, Density] = {}
        for pointing, density in densities if self.needs_density else ():
            crowd = self.crowd_of(pointing)
            totals[crowd] = totals[crowd] + density if crowd in totals else density
        return Weighting(self, {crowd: self._crowding(each) for crowd, each in totals.items()})

    def _crowding(self, density: Density) -> Density:
        if self.reach:
            side = 2 * self.reach + 1
            around = side**2 * ndimage.uniform_filter(density.toarray(), side, mode="wrap")
            # The filter's running sums leave rounding errors in empty cells.
            is_near = ndimage.maximum_filter(density.toarray() > 0, side, mode="wrap")
            density = Density(around * is_near)
        # In a continuum image tclean sums the mean of the hands' weights: half of Stokes I's.
        summed = density / (1 if self.cells.is_centred else 2)
        if self.kind == "briggsabs":
            return summed * self.robust**2
        if self.kind.endswith("uniform") or not density.nnz:
            return summed
        mean = np.average(density.data, weights=density.data)
        return density * ((5 * 10**-self.robust) ** 2 / mean)


@dataclass(frozen=True, eq=False)
class Weighting:
    """A sample's factor is the taper over (its cell's `crowding` + a constant). It pickles."""

    scheme: Scheme
    crowding: Mapping[Crowd, Density] = field(default_factory=dict)

    def factors(self, points: Points, chunk: Chunk) -> Floats:
        """For the points of a chunk."""
        scheme, u, v = self.scheme, points.u, points.v
        factors = scheme.starting_factors(points, chunk)
        if scheme.needs_density and len(points):
            factors *= self._against_crowding(u, v, self.crowding[scheme.crowd_of(chunk.pointing)])
        elif scheme.kind == "radial":
            factors *= np.hypot(u, v)
        if scheme.taper is not None:
            along_rad, across_rad, angle_rad = scheme.taper
            sin, cos = np.sin(angle_rad), np.cos(angle_rad)
            squared = ((u * sin + v * cos) * along_rad) ** 2
            squared += ((u * cos - v * sin) * across_rad) ** 2
            factors *= np.exp(-(pi**2) / (4 * log(2)) * squared)
        return factors

    def _against_crowding(self, u: Floats, v: Floats, table: Density) -> Floats:
        scheme, grid = self.scheme, self.scheme.cells.grid
        crowding = table[scheme.cells.of(u, v)]
        if scheme.kind == "briggsbwtaper":
            # A continuum image's band would spread the sample over so many cells.
            length = scheme.bandwidth * grid.cell_rad * np.hypot(u * grid.nx, v * grid.ny)
            short = np.minimum(length, 1)
            crowding /= np.where(length < 1, (4 - short) / (4 - 2 * short), length + 0.5)
        if scheme.kind == "briggsabs":
            crowding += 2 * scheme.noise_jy**2
        elif not scheme.kind.endswith("uniform"):
            crowding += 1
        return np.divide(1, crowding, out=np.zeros(len(u)), where=crowding > 0)
