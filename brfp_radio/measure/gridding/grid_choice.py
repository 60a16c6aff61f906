"""A cell and an image size that suit the data, for users who give none."""

import logging
from collections.abc import Sequence
from math import ceil, inf, pi

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.measure.beams.primary import field_of_view
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.coverage import isolated_below
from brfp_radio.measure.gridding.patches import MosaicGrid, beams_differ, sees_field
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.quantities import format_angle
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

PIXELS_PER_BEAM = 6.0
# The longest baseline's fringe must span more than two pixels.
PIXELS_PER_FRINGE = 2.2
# A field this many primary beams wide reaches the level of 0.2.
FIELD_PER_PRIMARY_BEAM = 1.5
# Sizes that are quick to transform. The last is the most that is chosen unasked.
SIDES = (64, 80, 96, 128, 160, 192, 256, 320, 384, 512, 640, 768, 1024)
WIDEST_MOSAIC = 4096
# Pointings closer than this share of the primary beam get the field of one.
ONE_POINTING = 0.05
_BASELINES_FOR_BEAM = 4000
# Connected arrays' primary beams are up to 15,000 pixels wide. One that is wider than this is a
# VLBI array's, and says nothing of where the source is.
WIDEST_PRIMARY_PIXELS = 32_768
# A field that no primary beam sets holds at most this many beams for each cell of its Fourier
# grid that has data, down to the least side. In a wider one, far sidelobes pass for sources.
BEAMS_PER_SAMPLED_CELL, LEAST_SPARSE_SIDE = 6.0, 128
# Without a primary beam, the field is at least this wide if the coverage allows.
LEAST_OPEN_SIDE = 256
# Dipoles see the whole sky, but a flat image can stand for no more than a radian of it. This
# leaves room for the cell to be rounded.
WIDEST_FIELD_RAD = 0.95


def grid_for_pointings(
    uvw_sample: Floats,
    pointings: Sequence[Pointing],
    lowest_hz: float,
    cell_rad: float | None = None,
    shape: tuple[int, int] | None = None,
) -> Grid:
    """As `choose_grid`, but covering every pointing; a `MosaicGrid` if their beams differ."""
    width_rad = field_of_view(pointings, lowest_hz)
    centres = np.array([(each.north_rad, each.east_rad) for each in pointings])
    if shape is None and width_rad and np.ptp(centres, axis=0).max() > ONE_POINTING * width_rad:
        cell_rad = choose_grid(uvw_sample, width_rad, cell_rad, (1, 1)).cell_rad
        shape = _mosaic_shape(covering_pixels(pointings, lowest_hz, cell_rad), cell_rad)
    grid = choose_grid(uvw_sample, width_rad, cell_rad, shape)
    if not beams_differ(pointings, lowest_hz, grid):
        return grid
    mosaic = MosaicGrid(ny=grid.ny, nx=grid.nx, cell_rad=grid.cell_rad, lowest_hz=lowest_hz)
    if not any(sees_field(each, mosaic) for each in pointings):
        raise InputError(f"no pointing looks at the field; {advice('field_unseen')}")
    return mosaic


def covering_pixels(
    pointings: Sequence[Pointing], lowest_hz: float, cell_rad: float
) -> tuple[int, int]:
    """The least shape (ny, nx), about the phase centre, that holds every beam."""
    reaches = [
        np.abs([each.north_rad, each.east_rad])
        + FIELD_PER_PRIMARY_BEAM / 2 * (field_of_view([each], lowest_hz) or 0.0)
        for each in pointings
    ]
    ny, nx = 2 * np.max(reaches, axis=0) / cell_rad
    return ceil(ny), ceil(nx)


def choose_grid(
    uvw_sample: Floats,
    primary_fwhm_rad: float | None,
    cell_rad: float | None = None,
    shape: tuple[int, int] | None = None,
) -> Grid:
    """Fill in whichever of `cell_rad` and `shape` (ny, nx) is missing.

    `uvw_sample` is in wavelengths. With no primary beam to speak of, the field is the widest that
    the shortest baselines can see, or less if the coverage is sparse.
    """
    lengths = np.hypot(uvw_sample[:, 0], uvw_sample[:, 1])
    if not lengths.any():
        raise InputError("no unflagged baseline has any length, so there is nothing to image")
    if cell_rad is None:
        cell_rad = min(
            narrowest_beam(uvw_sample) / PIXELS_PER_BEAM,
            1 / (PIXELS_PER_FRINGE * lengths.max()),
            WIDEST_FIELD_RAD / max(shape or SIDES[:1]),
        )
        cell_rad = float(f"{cell_rad / ARCSEC:.2g}") * ARCSEC
    if shape is None:
        side = _default_side(uvw_sample, primary_fwhm_rad, cell_rad)
        shape = side, side
    return Grid(ny=shape[0], nx=shape[1], cell_rad=cell_rad)


def narrowest_beam(uvw_sample: Floats) -> float:
    """The full width at half maximum, in radians, across an evenly weighted sample's beam."""
    uv = uvw_sample[:, :2]
    if len(uv) > _BASELINES_FOR_BEAM:
        uv = np.random.default_rng(0).choice(uv, _BASELINES_FOR_BEAM, replace=False)
    variances, directions = np.linalg.eigh(uv.T @ uv / len(uv))
    # From well inside a Gaussian beam's half-power point to that of a core with wide shoulders.
    radii = np.geomspace(0.1, 4.0, 64) / np.sqrt(variances[1])
    profile = np.cos(2 * pi * np.outer(radii, uv @ directions[:, 1])).mean(axis=1)
    return 2 * float(np.interp(-0.5, -np.minimum.accumulate(profile), radii))


def _mosaic_shape(wanted: tuple[int, int], cell_rad: float) -> tuple[int, int]:
    ny, nx = (max(32 * ceil(side / 32), SIDES[0]) for side in wanted)
    if max(ny, nx) > WIDEST_MOSAIC:
        logger.warning(
            "The image covers only the central %s; %s",
            *(format_angle(WIDEST_MOSAIC * cell_rad), advice("mosaic_cropped", nx=nx, ny=ny)),
        )
    return min(ny, WIDEST_MOSAIC), min(nx, WIDEST_MOSAIC)


def _default_side(uvw_sample: Floats, primary_fwhm_rad: float | None, cell_rad: float) -> int:
    primary = (primary_fwhm_rad or inf) / cell_rad
    if primary <= WIDEST_PRIMARY_PIXELS:
        wanted, most = FIELD_PER_PRIMARY_BEAM * primary, SIDES[-1]
    else:
        lengths = np.hypot(uvw_sample[:, 0], uvw_sample[:, 1])
        shortest = np.quantile(lengths[lengths > isolated_below(uvw_sample)], 0.001)
        wanted = max(1 / (shortest * cell_rad), LEAST_OPEN_SIDE)
        most = _widest_sampled(uvw_sample, cell_rad)
    wanted = min(wanted, WIDEST_FIELD_RAD / cell_rad)
    if wanted > most:
        logger.info(
            "The image covers the central %s%s; %s",
            format_angle(most * cell_rad),
            ", which suits such sparse coverage" * (most < SIDES[-1]),
            advice("field_cropped", side=128 * ceil(wanted / 128)),
        )
    flat = [side for side in SIDES if side * cell_rad < 1] or [SIDES[0]]
    return next((side for side in flat if side >= min(wanted, most)), flat[-1])


def _widest_sampled(uvw_sample: Floats, cell_rad: float) -> int:
    """The largest side whose Fourier grid has enough cells with data."""
    beam_pixels = narrowest_beam(uvw_sample) / cell_rad

    def is_sampled(side: int) -> bool:
        cells = np.rint(uvw_sample[:, :2] * side * cell_rad) @ [1, 1j]
        n_cells = len(np.unique(np.concatenate([cells, -cells])))
        return (side / beam_pixels) ** 2 <= BEAMS_PER_SAMPLED_CELL * n_cells

    return next(side for side in SIDES[::-1] if side <= LEAST_SPARSE_SIDE or is_sampled(side))
