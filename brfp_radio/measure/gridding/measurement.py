"""Reduce any number of visibilities to a dirty image and a point-spread function.

Both are sums over the data, so they stream, and they add up across files and workers.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.curvature import FLAT, Curvature
from brfp_radio.bayes.fourier import add_cosines, sum_on_pixels
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.averages import Averager, Averages, Averaging
from brfp_radio.measure.gridding.noise import BlockSample
from brfp_radio.measure.gridding.patches import MosaicGrid, Patch, patch_for, sees_field
from brfp_radio.measure.gridding.points import Points, joined, points_of
from brfp_radio.measure.gridding.weighting import Cells, Density, Scheme, Weighting
from brfp_radio.measure.visibilities import Chunk, Pointing
from brfp_radio.runtime.read_ahead import read_ahead
from brfp_radio.runtime.threads import in_threads

# The model's widest Gaussians reach past the field, so the sums are made on a wider canvas:
# by this share of the field on each side, within these bounds in pixels.
MARGIN_SHARE, LEAST_MARGIN, MOST_MARGIN = 0.1875, 16, 128
# Each transform pays for a whole FFT, so points wait until they outnumber the pixels, and this.
LEAST_BATCH = 500_000
CHUNKS_AHEAD = 4


def canvas_for(grid: Grid) -> Grid:
    """The field with its margin, at a size that the FFT likes."""

    def widened(side: int) -> int:
        margin = min(max(round(side * MARGIN_SHARE), LEAST_MARGIN), MOST_MARGIN)
        return int(fft.next_fast_len(side + 2 * margin))

    return grid.resized(widened(grid.ny), widened(grid.nx))


class Exposure:
    """The sums over one pointing's visibilities V, with the file's own weights w.

    In a mosaic they are made on the pointing's `patch`, which then stands for both the field and
    the canvas below, and whose centre is their phase centre.

    Attributes
    ----------
    dirty : ndarray, the canvas's shape
        Re Σ w V exp(−2πi(ul + vm)). Divided by `weight_sum`, it is in Jy/beam.
    psf : ndarray, twice the canvas's sides
        Σ w cos 2π(ul + vm), with its peak at the centre index.
    further : ndarray, shape (planes − 1, 2 ny, 2 nx)
        The PSFs between the planes of `curvature`, which `dirty` allows for too.
    density : ndarray, the field's shape
        Σ w in each cell of the field's Fourier grid, conjugates included. Zero frequency is at the
        centre index; the row index grows with v, the column index with −u.
    power : float
        Σ w |V|², so that a sky x has χ² = power − 2 xᵀdirty + xᵀ(psf ⊛ x).
    frequency_moment, square_frequency_moment : float
        Σ w × frequency, and Σ w × frequency².
    variance : float
        Σ w f², under a `Weighting` that multiplies each w by f in `dirty`, `psf` and `density`.
    scheme, crowd
        A `weighting` that is only a `Scheme` changes no weight. `crowd` is Σ w in its cells.
    n_beyond_grid : int
        Samples left out because their fringes are finer than two pixels.
    """

    def __init__(
        self,
        grid: Grid,
        patch: Patch | None = None,
        averaging: Averaging | None = None,
        weighting: Scheme | Weighting | None = None,
        curvature: Curvature = FLAT,
    ) -> None:
        self.patch, self._field, self.curvature = patch, grid, curvature
        self._weighting = weighting if isinstance(weighting, Weighting) else None
        self.scheme = weighting if isinstance(weighting, Scheme) else None
        self.crowd = Density(self.scheme.cells.grid.shape if self.scheme else (1, 1))
        self._is_weighted = weighting is not None
        self.grid, self.canvas = (patch.grid, patch.grid) if patch else (grid, canvas_for(grid))
        self.dirty: Floats = np.zeros(self.canvas.shape)
        self.psf: Floats = np.zeros((2 * self.canvas.ny, 2 * self.canvas.nx))
        self.further: Floats = np.zeros((len(curvature) - 1, *self.psf.shape))
        self.density: Floats = np.zeros(self.grid.shape)
        self.sample = BlockSample(self.grid)
        self.averager = Averager(self.grid, averaging)
        self.weight_sum = self.power = self.frequency_moment = self.square_frequency_moment = 0.0
        self.variance = 0.0
        self.n_visibilities = self.n_invalid = self.n_beyond_grid = 0
        self._waiting: list[Points] = []
        self.n_waiting = 0

    def condense(self, chunk: Chunk) -> Points:
        """Add a chunk to the totals and the sample, and return its points, for `add`.

        It touches nothing that `add` and `flush` do, so another thread may run those.
        """
        chunk = self._within_grid(self.patch.recentred(chunk) if self.patch else chunk)
        # Channels must stay apart on the weighting's cells, which are finer than a patch's.
        grid = self._field if self._is_weighted else self.grid
        points = points_of(chunk, grid, keeps_w=not self.curvature.is_flat)
        if self._weighting is None:
            self.sample.add(points, chunk)
            self.averager.add(points, chunk)
            if self.scheme and self.scheme.needs_density:
                self.crowd += self.scheme.density_of(points, chunk)
        else:
            factors = self._weighting.factors(points, chunk)
            weights = factors * points.weights
            points = replace(points, weights=weights, weighted=factors * points.weighted)
            self.variance += float(factors @ weights)
        by_channel = chunk.weights.sum(axis=0, dtype=np.float64)
        self.weight_sum += float(by_channel.sum())
        self.frequency_moment += float(by_channel @ chunk.frequency_hz)
        self.square_frequency_moment += float(by_channel @ chunk.frequency_hz**2)
        for part in (chunk.values.real, chunk.values.imag):
            by_row = np.einsum("rc,rc,rc->r", chunk.weights, part, part)
            self.power += float(by_row.sum(dtype=np.float64))
        self.n_visibilities += int(np.count_nonzero(chunk.weights > 0))
        self.n_invalid += chunk.n_invalid
        return points

    def add(self, points: Points) -> None:
        """Take in points; they reach the images at the next `flush`."""
        self._waiting.append(points)
        self.n_waiting += len(points)

    def flush(self) -> None:
        """Grid the points that wait."""
        if not self._waiting:
            return
        points, self._waiting, self.n_waiting = joined(self._waiting), [], 0
        u, v, cell_rad = points.u, points.v, self.grid.cell_rad
        self.dirty += self.image_of(points.weighted, points)
        add_cosines(self.psf, points.weights, u, v, cell_rad)
        if len(self.further):
            heights, (ny, nx) = self.curvature.heights, self.psf.shape
            phases = self.curvature.phases(points.w, heights[0] - heights[1:])
            for psf, phase in zip(self.further, phases, strict=True):
                psf += sum_on_pixels(points.weights * phase, u, v, (ny, nx), cell_rad)
        self.density += _density(points, self.grid)

    def predict(self, sky: Floats, at: Points | Averages) -> Complexes:
        """The visibilities of a sky that has the canvas's centre."""
        return self.curvature.predict(sky, self.grid.cell_rad, at.u, at.v, at.w)

    def image_of(self, weighted: Complexes, at: Points | Averages) -> Floats:
        """What these values add to `dirty`."""
        shape, cell_rad = self.canvas.shape, self.grid.cell_rad
        return self.curvature.sum_on_pixels(weighted, (at.u, at.v, at.w), shape, cell_rad)

    def absorb(self, other: "Exposure") -> None:
        """Add the flushed sums over other data of the same pointing and grid."""
        for name in _SUMS:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.sample.absorb(other.sample)
        self.averager.absorb(other.averager)

    def with_values(self, dirty: Floats, power: float, sample: Points) -> "Exposure":
        """The sums over other values of the same samples, at the same weights."""
        other = copy(self)
        other.dirty, other.power, other.sample = dirty, power, BlockSample(self.grid, sample)
        return other

    def _within_grid(self, chunk: Chunk) -> Chunk:
        """The chunk without the samples that would alias, as tclean also leaves them out."""
        reach_m = np.abs(chunk.uvw_m[:, :2]).max(axis=1)
        limit_m = SPEED_OF_LIGHT / (2 * self.grid.cell_rad * chunk.frequency_hz)
        if reach_m.max(initial=0.0) <= limit_m.min():
            return chunk
        inside = reach_m[:, None] <= limit_m
        self.n_beyond_grid += int(np.count_nonzero(chunk.weights[~inside]))
        return replace(chunk, weights=chunk.weights * inside, values=chunk.values * inside)


# The sums that go with the weights alone, and then all of them.
WEIGHT_SUMS = (
    *("psf", "further", "density", "crowd", "weight_sum"),
    *("frequency_moment", "square_frequency_moment", "variance"),
)
_SUMS = (*WEIGHT_SUMS, "dirty", "power", "n_visibilities", "n_invalid", "n_beyond_grid")


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """All that the imager needs of the data: one exposure for each pointing."""

    grid: Grid
    exposures: dict[Pointing, Exposure]

    @property
    def canvas(self) -> Grid:
        return canvas_for(self.grid)

    @property
    def n_visibilities(self) -> int:
        return sum(exposure.n_visibilities for exposure in self.exposures.values())

    @property
    def n_invalid(self) -> int:
        return sum(exposure.n_invalid for exposure in self.exposures.values())

    @property
    def n_beyond_grid(self) -> int:
        return sum(exposure.n_beyond_grid for exposure in self.exposures.values())

    def weighting(self, precisions: Mapping[Pointing, float]) -> Weighting | None:
        """That of the scheme it was made with, if its weights are first multiplied by these."""
        scheme = next((each.scheme for each in self.exposures.values()), None)
        crowds = ((p, e.crowd * precisions[p]) for p, e in self.exposures.items())
        return scheme.given(crowds) if scheme else None

    def density(self) -> Floats:
        """The exposures' densities on the field's Fourier grid."""
        by_shape: dict[tuple[int, ...], Floats] = {}
        for exposure in self.exposures.values():
            own = exposure.density
            by_shape[own.shape] = by_shape.get(own.shape, 0.0) + own
        total = np.zeros(self.grid.shape)
        for shape, density in by_shape.items():
            # A patch's cells are coarser, as befits a sample that is as wide as a dish.
            nearest = [
                (np.rint((np.arange(ours) - ours // 2) * theirs / ours).astype(int) + theirs // 2)
                % theirs
                for ours, theirs in zip(total.shape, shape, strict=True)
            ]
            total += density[np.ix_(*nearest)] * (density.size / total.size)
        return total

    def absorb(self, other: "Measurement") -> None:
        """Add the measurement of other data on the same grid."""
        for pointing, exposure in other.exposures.items():
            if pointing in self.exposures:
                self.exposures[pointing].absorb(exposure)
            else:
                self.exposures[pointing] = exposure


def grid_chunks(
    chunks: Iterable[Chunk],
    grid: Grid,
    averaging: Averaging | None = None,
    weighting: Scheme | Weighting | None = None,
    curvature: Curvature = FLAT,
) -> Measurement:
    """Stream chunks into a measurement, in memory that does not grow with their number.

    Of the threads that `scipy.fft.set_workers` allows, one reads and condenses (two, from four
    threads on) while the others grid. The order of the sums is the same with any number.
    """
    exposures: dict[Pointing, Exposure] = {}
    n_readers = min(fft.get_workers() // 2, 2)
    with ExitStack() as stack:
        if n_readers > 1:
            chunks = stack.enter_context(closing(read_ahead(chunks, CHUNKS_AHEAD)))
        new = partial(Exposure, grid, averaging=averaging, weighting=weighting, curvature=curvature)
        condensed = _condensed(chunks, grid, new, exposures)
        if n_readers:
            condensed = stack.enter_context(closing(read_ahead(condensed, CHUNKS_AHEAD)))
        with fft.set_workers(fft.get_workers() - n_readers):
            _grid_in_batches(condensed)
    list(in_threads(Exposure.flush, exposures.values()))
    return Measurement(grid=grid, exposures=dict(sorted(exposures.items())))


def _condensed(
    chunks: Iterable[Chunk],
    grid: Grid,
    new: Callable[[Patch | None], Exposure],
    exposures: dict[Pointing, Exposure],
) -> Iterator[tuple[Exposure, Points]]:
    """Each chunk's points with their exposure, which joins `exposures` if it is new."""
    for chunk in chunks:
        if chunk.pointing not in exposures:
            if not isinstance(grid, MosaicGrid):
                exposures[chunk.pointing] = new(None)
            elif sees_field(chunk.pointing, grid):
                patch = patch_for(chunk.pointing, grid, canvas_for(grid))
                exposures[chunk.pointing] = new(patch)
            else:
                continue
        yield exposures[chunk.pointing], exposures[chunk.pointing].condense(chunk)


def _grid_in_batches(condensed: Iterable[tuple[Exposure, Points]]) -> None:
    """Flush the fullest exposure whenever enough points wait; the last ones are left waiting."""
    seen: dict[Exposure, None] = {}
    n_waiting = n_pixels = 0
    for exposure, points in condensed:
        if exposure not in seen:
            seen[exposure], n_pixels = None, n_pixels + exposure.dirty.size
        exposure.add(points)
        n_waiting += len(points)
        if n_waiting >= max(LEAST_BATCH, n_pixels):
            fullest = max(seen, key=lambda each: each.n_waiting)
            n_waiting -= fullest.n_waiting
            fullest.flush()


def _density(points: Points, grid: Grid) -> Floats:
    (rows, columns), (ny, nx) = Cells(grid=grid).of(points.u, points.v), grid.shape
    half = np.bincount(rows * nx + columns, points.weights, ny * nx).reshape(ny, nx)
    return np.fft.fftshift(half + np.roll(half[::-1, ::-1], 1, axis=(0, 1)))
