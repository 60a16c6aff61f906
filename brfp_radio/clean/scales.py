"""CLEAN's components: points, and Gaussians on lattices as coarse as they are wide.

A component's *height* is the residual matched to its shape, scaled so that noise has about the
same level at every scale. Taking the highest first then lowers χ² the most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Bools, Floats, Ints

# The Gaussians' standard deviations, in beam widths.
WIDTHS_IN_BEAMS = (0.25, 0.5, 1.0, 2.0, 4.0)
# A scale is left out if the array sees less of it than this, or if the image is too small.
MIN_RESPONSE = 0.003
MAX_WIDTH_PER_SIDE = 1 / 12
# Heights are lowered by the response to this power, since a scale that the array hardly sees
# buys a small fall in χ² with a great deal of flux.
HANDICAP = 0.07
# Minor cycles ignore sidelobes beyond this many pixels; major cycles make up for it.
MAX_REACH = 512


@dataclass(frozen=True, eq=False)
class Places:
    """Candidate components: the scale, the place on its lattice and the height of each."""

    scale: Ints
    row: Ints
    column: Ints
    height: Floats

    @classmethod
    def where(cls, chosen: Sequence[Bools], heights: Sequence[Floats]) -> "Places":
        parts = [
            (np.full(len(at), scale), *np.divmod(at, height.shape[1]), height.take(at))
            for scale, (at, height) in enumerate(
                zip(map(np.flatnonzero, chosen), heights, strict=True)
            )
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def highest(self, count: int) -> "Places":
        return self[np.sort(np.argpartition(-np.abs(self.height), count)[:count])]

    def __getitem__(self, kept: Ints | Bools) -> "Places":
        return Places(self.scale[kept], self.row[kept], self.column[kept], self.height[kept])


class Scales:
    """The shapes that suit one image and PSF, and their responses to each other."""

    def __init__(self, shape: tuple[int, ...], psf: Floats, beam_pixels: float) -> None:
        self._shape, self._beam_pixels = shape, beam_pixels
        self._reach = [min(n, m // 2, MAX_REACH) for n, m in zip(shape, psf.shape, strict=True)]
        patch = psf[
            tuple(
                slice(m // 2 - r, m // 2 + r) for m, r in zip(psf.shape, self._reach, strict=True)
            )
        ]
        self._spectrum = fft.rfft2(patch.astype(np.float32))
        widths = [beam_pixels * width for width in WIDTHS_IN_BEAMS]
        widths = [0.0] + [w for w in widths if 0.7 < w <= MAX_WIDTH_PER_SIDE * min(shape)]
        seen = {width: _response_to_itself(patch, width) for width in widths}
        self._widths = [width for width in widths if seen[width] > MIN_RESPONSE]
        self._norms = np.array([seen[w] ** (0.5 - HANDICAP) for w in self._widths], np.float32)
        self._centres = [[_lattice(n, width) for n in shape] for width in self._widths]
        self._bases = [
            [_gaussians(n, along, width) for n, along in zip(shape, centres, strict=True)]
            for width, centres in zip(self._widths, self._centres, strict=True)
        ]
        # One table for each pair of scales. Only those that are needed are ever filled.
        first, second = np.triu_indices(len(self._widths))
        self._table_of = np.empty((len(self._widths),) * 2, np.intp)
        self._table_of[first, second] = self._table_of[second, first] = np.arange(len(first))
        self._tables = np.zeros((len(first), *(2 * r + 1 for r in self._reach)), np.float32)

    @property
    def lattice_shapes(self) -> list[tuple[int, int]]:
        return [(len(rows), len(columns)) for rows, columns in self._centres]

    def coupled(self, places: Places) -> Places:
        """Without the wide components that lie out of reach of the highest of all.

        Few baselines see a wide scale, so its sidelobes stay high far away, where a minor cycle
        would take them for sources of their own. True sources there wait for a later cycle.
        """
        positions = self._positions(places)
        distances = np.abs(positions - positions[:, np.abs(places.height).argmax(), None])
        is_near = (distances < np.array(self._reach)[:, None]).all(axis=0)
        return places[is_near | (np.array(self._widths)[places.scale] < self._beam_pixels)]

    def heights(self, residual: Floats) -> list[Floats]:
        """The height of every component, as one array for each scale."""
        image = residual.astype(np.float32)
        smoothed = [(across @ (down @ image).T).T for down, across in self._bases[1:]]
        return [each / norm for each, norm in zip([image, *smoothed], self._norms, strict=True)]

    def render(self, places: Places, amounts: Floats) -> Floats:
        """The sky of these amounts of each component; a unit amount has about unit height."""
        sky = np.zeros(self._shape)
        for scale in np.unique(places.scale[amounts != 0]):
            own = (places.scale == scale) & (amounts != 0)
            fluxes = sparse.csr_array(
                (amounts[own] / self._norms[scale], (places.row[own], places.column[own])),
                shape=self.lattice_shapes[scale],
            )
            down, across = self._bases[scale]
            spread = (fluxes @ across).tocsr()
            touched = np.flatnonzero(np.diff(spread.indptr))
            onto = down[touched].T.tocsr()
            rows = np.flatnonzero(np.diff(onto.indptr))
            sky[rows] += onto[rows] @ spread[touched].toarray()
        return sky

    def responses(self, places: Places) -> Callable[[int], Floats]:
        """A function that gives the heights, at all the places, of a unit amount at one."""
        for j, k in combinations_with_replacement(np.unique(places.scale).tolist(), 2):
            self._tabulate(j, k)
        rows, columns = self._positions(places)
        (ny, nx), (reach_y, reach_x) = self._shape, self._reach
        # Offsets out of reach land on a table's last row or column, which holds zeros.
        row_index = _index_of_offset(ny, reach_y) * (2 * reach_x + 1)
        column_index = _index_of_offset(nx, reach_x)
        start = self._table_of[:, places.scale] * self._tables[0].size

        def response_to(place: int) -> Floats:
            index = row_index[ny - rows[place] :].take(rows)
            index += column_index[nx - columns[place] :].take(columns)
            index += start[places.scale[place]]
            return self._tables.take(index)

        return response_to

    def _positions(self, places: Places) -> Ints:
        """The pixel of each place: shape (2, places)."""
        positions = np.empty((2, len(places.scale)), np.intp)
        for scale, (down, across) in enumerate(self._centres):
            own = places.scale == scale
            positions[:, own] = down[places.row[own]], across[places.column[own]]
        return positions

    def _tabulate(self, j: int, k: int) -> None:
        """Fill in the PSF smoothed by two scales, unless it is there already."""
        table = self._tables[self._table_of[j, k]]
        if table[tuple(self._reach)]:
            return
        ny, nx = (2 * reach for reach in self._reach)
        decay = -2 * np.pi**2 * (self._widths[j] ** 2 + self._widths[k] ** 2)
        # The floor keeps clear of subnormal numbers, which are slow. Columns at it are left out.
        down, across = (
            np.exp(np.maximum(decay * frequency**2, -20)).astype(np.float32)
            for frequency in (fft.fftfreq(ny), fft.rfftfreq(nx))
        )
        across = across[across > np.exp(-19)]
        smoothing = np.outer(down / (self._norms[j] * self._norms[k]), across)
        waves = fft.ifft(self._spectrum[:, : len(across)] * smoothing, axis=0, overwrite_x=True)
        table[:-1, :-1] = fft.irfft(waves, nx, axis=1)


def _response_to_itself(patch: Floats, width: float) -> float:
    """The PSF's centre after smoothing twice by a Gaussian of unit flux."""
    if width == 0:
        return 1.0
    down, across = (np.exp(-((np.arange(n) - n // 2) ** 2) / (4 * width**2)) for n in patch.shape)
    return float(down @ patch @ across / (down.sum() * across.sum()))


def _lattice(side: int, width: float) -> Ints:
    """Pixels on which Gaussians may be centred: `width` apart, and clear of the edges."""
    pixels = np.arange(side)
    margin = int(2.5 * width)
    inside = (pixels >= margin) & (pixels < side - margin)
    return pixels[inside & ((pixels - side // 2) % max(1, int(width)) == 0)]


def _gaussians(side: int, centres: Ints, width: float) -> sparse.csr_array:
    """A matrix (centres, side) whose rows are Gaussians of unit flux."""
    offsets = np.arange(-int(4.5 * width), int(4.5 * width) + 1)
    profile = np.exp(-0.5 * (offsets / width) ** 2) if width else np.ones(1)
    pixels = centres[:, None] + offsets
    row, tap = np.nonzero((pixels >= 0) & (pixels < side))
    values = (profile / profile.sum()).astype(np.float32)[tap]
    return sparse.csr_array((values, (row, pixels[row, tap])), shape=(len(centres), side))


def _index_of_offset(side: int, reach: int) -> Ints:
    """For offsets from -side to side - 1, the index along a table's axis."""
    offsets = np.arange(-side, side)
    return np.where(np.abs(offsets) < reach, offsets + reach, 2 * reach)
