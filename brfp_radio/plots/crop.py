"""The part of a field that a picture shows."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid

# A view closes in on pixels above this many standard deviations, but is never narrower than this.
VIEW_SIGMAS, LEAST_VIEW_BEAMS = 4.5, 16
# A source with no such pixel may still be plain to see, if its peak reaches this many.
FAINT_SIGMAS = 2.5
# Islands with less than this share of the brightest one's flux, such as calibration errors leave
# all over a field, do not widen the view.
LEAST_FLUX_SHARE = 0.01


@dataclass(frozen=True, kw_only=True)
class Crop:
    """Some rows and columns of a grid."""

    grid: Grid
    rows: slice
    columns: slice

    @classmethod
    def whole(cls, grid: Grid) -> "Crop":
        return cls(grid=grid, rows=slice(0, grid.ny), columns=slice(0, grid.nx))

    @classmethod
    def square(cls, grid: Grid, side: int, centre: tuple[int, int] | None = None) -> "Crop":
        """`side` pixels around a (row, column), moved or trimmed to stay inside the field."""
        row, column = centre or (grid.ny // 2, grid.nx // 2)
        return cls(grid=grid, rows=_span(row, side, grid.ny), columns=_span(column, side, grid.nx))

    @classmethod
    def around(cls, emission: Bools, grid: Grid, beam: Beam) -> "Crop":
        """A frame for all the emission; the whole field if there is none."""
        rows, columns = np.nonzero(emission)
        if not len(rows):
            return cls.whole(grid)
        width = max(int(np.ptp(rows)), int(np.ptp(columns)))
        beam_pixels = beam.major_rad / grid.cell_rad
        side = max(1.2 * width + 4 * beam_pixels, LEAST_VIEW_BEAMS * beam_pixels, width + 2)
        return cls.square(grid, int(side), (_middle(rows), _middle(columns)))

    def crop(self, image: Floats) -> Floats:
        return image[self.rows, self.columns]

    @property
    def edges_rad(self) -> Floats:
        """Left, right, bottom and top, as offsets east and north of the phase centre."""
        east, north = self.grid.east_rad[self.columns], self.grid.north_rad[self.rows]
        half = self.grid.cell_rad / 2
        return np.array([east[0] + half, east[-1] - half, north[0] - half, north[-1] + half])


def main_emission(image: Floats, std: Floats, also: Bools | bool = False) -> Bools:
    """The pixels to close in on, among those that are significant or `also` known to be."""
    size = np.abs(np.nan_to_num(image))
    found = (size > VIEW_SIGMAS * std) | also
    if not found.any():
        found = (size > FAINT_SIGMAS * std) & (size > size.max() / 2)
    islands = ndimage.label(found)[0]
    fluxes = np.bincount(islands[found], size[found], minlength=1)
    return found & (fluxes >= LEAST_FLUX_SHARE * fluxes.max())[islands]


def _span(middle: int, length: int, limit: int) -> slice:
    length = min(length, limit)
    start = min(max(middle - length // 2, 0), limit - length)
    return slice(start, start + length)


def _middle(indices: Ints) -> int:
    return int(indices.min() + indices.max() + 1) // 2
