"""The geometry of a mosaic: the small patch of the canvas on which each pointing is gridded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot, sqrt

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import reach_of
from brfp_radio.measure.beams.primary import field_of_view, power_pattern, primary_beam, radius_at
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.phase import PhaseRotation
from brfp_radio.measure.visibilities import WHOLE, Chunk, Pointing

# A beam ends at this level, which is below the sidelobes that no model here has.
BEAM_EDGE = 0.01
# A pointing whose beam is below this level all over the field sees mostly other sky.
LEAST_USEFUL = 0.2
# Beams that differ by less than this anywhere in the field count as one: proper motion alone
# moves a target a little between observations.
SAME_BEAM = 0.05
# A beam is nearly flat across a Gaussian whose σ is this share of its half-power radius.
NARROW_SHARE = 1 / 6


@dataclass(frozen=True, kw_only=True)
class MosaicGrid(Grid):
    """A field that is seen through several primary beams, which are widest at `lowest_hz`."""

    lowest_hz: float


@dataclass(frozen=True, kw_only=True)
class Patch:
    """Part of a canvas: its first pixel there, its own grid, and its centre's direction cosines.

    `narrow_sigma` is the width, in pixels, of the widest Gaussians that its margin has room for.
    """

    corner: tuple[int, int]
    grid: Grid
    east_rad: float
    north_rad: float
    narrow_sigma: float

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(c, c + n) for c, n in zip(self.corner, self.grid.shape, strict=True))

    def recentred(self, chunk: Chunk) -> Chunk:
        """The chunk, phased to the patch's centre and to the slope of the sky there.

        So the w term matters only across one beam, however wide the mosaic is.
        """
        east, north = self.east_rad, self.north_rad
        up = sqrt(1 - east**2 - north**2)
        shear = np.array([[1, 0, -east / up], [0, 1, -north / up], [east, north, up]])
        uvw_m, values = PhaseRotation(shear).apply(chunk.uvw_m, chunk.frequency_hz, chunk.values)
        # What the slope leaves is the sphere's fall along the old axis of w.
        uvw_m[:, 2] = chunk.uvw_m[:, 2] / up
        return replace(chunk, uvw_m=uvw_m, values=values)

    def beam(self, pointing: Pointing, frequency_hz: float) -> Floats:
        """The pointing's primary beam on the patch."""
        moved = replace(
            pointing,
            east_rad=pointing.east_rad - self.east_rad,
            north_rad=pointing.north_rad - self.north_rad,
        )
        beam = primary_beam(moved, frequency_hz, self.grid)
        return np.where(beam > BEAM_EDGE, beam, 0.0)


def patch_for(pointing: Pointing, grid: MosaicGrid, canvas: Grid) -> Patch:
    """The part of the canvas that a pointing sees, with a margin. It must see the field."""
    span = hypot(*canvas.shape) + hypot(pointing.east_rad, pointing.north_rad) / grid.cell_rad
    half_power = radius_at(pointing, grid.lowest_hz, 0.5) / grid.cell_rad
    edge = min(radius_at(pointing, grid.lowest_hz, BEAM_EDGE) / grid.cell_rad, span)
    # Where the canvas cuts the patch, wider carriers than this would not fit near its edge.
    narrow_sigma = min(NARROW_SHARE * half_power, min(canvas.shape) / 32)
    reach = ceil(edge) + reach_of(narrow_sigma) + 1
    centre = np.array(canvas.shape) // 2
    middle = np.rint(centre + np.array([pointing.north_rad, -pointing.east_rad]) / grid.cell_rad)
    first = np.maximum(middle - reach, 0).astype(int)
    ny, nx = (np.minimum(middle + reach, canvas.shape) - first).astype(int).tolist()
    return Patch(
        corner=(int(first[0]), int(first[1])),
        grid=canvas.resized(ny, nx),
        east_rad=float(canvas.east_rad[first[1] + nx // 2]),
        north_rad=float(canvas.north_rad[first[0] + ny // 2]),
        narrow_sigma=narrow_sigma,
    )


def sees_field(pointing: Pointing, grid: MosaicGrid) -> bool:
    """Whether enough of the pointing's beam falls on the field for it to be used."""
    gap = hypot(
        max(abs(pointing.east_rad) - grid.nx * grid.cell_rad / 2, 0),
        max(abs(pointing.north_rad) - grid.ny * grid.cell_rad / 2, 0),
    )
    return bool(power_pattern(pointing, grid.lowest_hz, np.array(gap)) > LEAST_USEFUL)


def beams_differ(pointings: Sequence[Pointing], frequency_hz: float, grid: Grid) -> bool:
    """Whether the pointings see the field differently enough to need a beam each."""
    distinct = {
        replace(each, dataset=0, execution=0, subset=WHOLE)
        for each in pointings
        if field_of_view([each], frequency_hz)
    }
    if len(distinct) < 2:
        return False
    stride = ceil(max(grid.shape) / 128)
    coarse = Grid(
        ny=grid.ny // stride + 1, nx=grid.nx // stride + 1, cell_rad=stride * grid.cell_rad
    )
    lowest, highest = np.ones(coarse.shape), np.zeros(coarse.shape)
    for pointing in distinct:
        beam = primary_beam(pointing, frequency_hz, coarse)
        lowest, highest = np.minimum(lowest, beam), np.maximum(highest, beam)
    return bool((highest - lowest).max() > SAME_BEAM)
