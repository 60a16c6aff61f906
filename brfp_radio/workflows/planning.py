"""What is settled before any visibility is read: whether the data can be imaged, and on what."""

import logging
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import replace
from math import ceil

import numpy as np

from brfp_radio.bayes.curvature import Curvature
from brfp_radio.bayes.solvers.choice import dense_bytes
from brfp_radio.errors import InputError
from brfp_radio.inference.memory import (
    LEAST_COEFFICIENTS,
    Budget,
    allowed_bytes,
    planes_at_once,
)
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.beams.restoring import MOST_BEAM_PIXELS, widest_beam_rad
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.coverage import shortest_useful
from brfp_radio.measure.gridding.grid_choice import grid_for_pointings
from brfp_radio.measure.gridding.patches import MosaicGrid
from brfp_radio.measure.gridding.w_term import curvature_of
from brfp_radio.measure.gridding.weighting import Cells, Scheme
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.quantities import format_angle
from brfp_radio.runtime.machine import usable_memory
from brfp_radio.settings.image import MIN_SIDE, GridSettings, Settings

logger = logging.getLogger(__name__)

# Three antennas give three baselines, the fewest that fix a position in two dimensions.
LEAST_BASELINES = 3
# Sizes are suggested in multiples of this.
SIDE_STEP = 16
# Draws of this size take hours, and more would be a slip that fills the disk.
MOST_SAMPLE_BYTES = 50e9
# tclean's superuniform weights sum so many cells on each side, unless npixels is given.
SUPERUNIFORM_REACH = 3


def check_imageable(observation: Observation) -> None:
    """Refuse data that cannot make an image."""
    if observation.n_baselines is not None and observation.n_baselines < LEAST_BASELINES:
        raise InputError(
            f"too few baselines to make an image: the data have {observation.n_baselines}, and "
            f"at least {LEAST_BASELINES} are needed"
        )


def grid_for(observation: Observation, settings: GridSettings, frequency_hz: float) -> Grid:
    """The user's grid, with whatever they left out chosen from the data."""
    baselines, pointings = observation.uvw_sample, observation.pointings
    return grid_for_pointings(baselines, pointings, frequency_hz, settings.cell_rad, settings.shape)


def planned_grid(observation: Observation, settings: Settings, frequency_hz: float) -> Grid:
    """`grid_for`, for data that pass the checks; a choice is announced."""
    check_imageable(observation)
    grid = grid_for(observation, settings.grid, frequency_hz)
    check_memory(grid, observation.pointings, settings)
    check_sizes(grid, settings)
    if not (settings.grid.cell and settings.grid.imsize):
        logger.info("Using --imsize %s --cell %s", _imsize(grid), format_angle(grid.cell_rad, 6))
    return grid


def planned_scheme(settings: Settings, grid: Grid, axis: SpectralAxis) -> Scheme | None:
    """The weighting, with the cells that tclean would use. None for the data's own weights."""
    beam, reach = settings.beam, 0
    from_stated = settings.cube.is_cube and beam.keeps_file_weights
    if not (beam.is_weighted or from_stated):
        return None
    by_channel = settings.cube.is_cube and beam.perchanweightdensity
    cells = Cells(grid=grid, is_centred=by_channel and beam.weighting != "superuniform")
    if beam.weighting == "superuniform":
        reach = beam.npixels or SUPERUNIFORM_REACH
    elif by_channel:
        reach = beam.npixels
    elif beam.npixels:
        cells = replace(cells, grid=grid.resized(beam.npixels, beam.npixels))
    return Scheme(
        kind=beam.weighting,
        cells=cells,
        robust=beam.robust,
        noise_jy=beam.noise_jy,
        reach=min(reach, (min(grid.shape) - 1) // 2),
        by_pointing=isinstance(grid, MosaicGrid) if beam.mosweight is None else beam.mosweight,
        from_stated=from_stated,
        bandwidth=float(np.ptp(axis.frequency_hz) / axis.frequency_hz.mean()),
        taper=beam.taper,
    )


def planned_curvature(observation: Observation, grid: Grid, settings: Settings) -> Curvature:
    """The planes that correct the w term, if it matters, which is announced."""
    pointings = observation.pointings
    most = Budget(grid, pointings, settings).w_planes_that_fit()
    curvature = curvature_of(observation.uvw_sample[:, 2], grid, pointings, most)
    if not curvature.is_flat:
        logger.debug("Correcting the w term, with %d planes", len(curvature))
        if settings.resources.solver == "dense":
            logger.warning("--solver dense has no effect: the w term needs the sparse solver")
    return curvature


def planned_shortest(observation: Observation, grid: Grid) -> float:
    """The length in wavelengths below which baselines are left out, which is announced."""
    if shortest := shortest_useful(observation.uvw_sample, grid):
        logger.warning(
            "Baselines under %.3g wavelengths were left out: they are far shorter than all the "
            "others, and see flux over %s or more, well beyond the image. To image that, select "
            "them with --uvrange",
            *(shortest, format_angle(1 / shortest, 2)),
        )
    return shortest


def check_sizes(grid: Grid, settings: Settings) -> None:
    """Refuse a beam, a taper or draws that are out of all proportion to the grid."""
    beam, widest = settings.beam, widest_beam_rad(grid)
    for flag, text, axes in [
        ("--restoringbeam", beam.restoringbeam, beam.restoring),
        ("--uvtaper", beam.uvtaper, beam.taper),
    ]:
        if axes and max(axes[:2]) > widest:
            raise InputError(
                f"{flag} {text} gives a beam wider than the limit of {format_angle(widest)} (the "
                f"image's side, or {MOST_BEAM_PIXELS} pixels); check its unit, or raise --cell"
            )
    if beam.restoring and beam.restoring[1] < 0.999 * grid.cell_rad:
        raise InputError(
            f"--restoringbeam {beam.restoringbeam} is narrower than a pixel of "
            f"{format_angle(grid.cell_rad)}; check its unit, or lower --cell"
        )
    if settings.extras.samples > (most := int(MOST_SAMPLE_BYTES / (4 * grid.ny * grid.nx))):
        raise InputError(
            f"--samples {settings.extras.samples} would pass the limit of "
            f"{_size(MOST_SAMPLE_BYTES)}; use {most} or fewer, or a smaller --imsize"
        )


def check_memory(grid: Grid, pointings: Collection[Pointing], settings: Settings) -> None:
    """Refuse a job that cannot fit, with settings that would."""
    allowed, workers = allowed_bytes(settings), planes_at_once(settings)

    def needed(candidate: Grid) -> float:
        images = Budget(candidate, pointings, settings).image_bytes
        return workers * (images + dense_bytes(LEAST_COEFFICIENTS))

    total = needed(grid)
    logger.debug("Memory: about %s needed, %s allowed", _size(total), _size(allowed))
    if total <= allowed:
        return
    sides = range(MIN_SIDE, max(grid.shape), SIDE_STEP)
    n_fitting = bisect_right(sides, allowed, key=lambda side: needed(_cropped(grid, side)))
    remedies = [_smaller_grid(grid, sides[n_fitting - 1])] if n_fitting else []
    if fewer := int(allowed / (total / workers)):
        remedies.insert(0, f"--workers {fewer}")
    limit = f"{_size(allowed)} can be spared"
    if settings.resources.max_memory:
        limit = f"--max-memory is {settings.resources.max_memory}"
        if total < usable_memory() or not remedies:
            remedies.append(f"--max-memory {ceil(total / 1e8) / 10:g}GB")
    raise InputError(
        f"an image of {grid.nx} × {grid.ny} pixels needs about {_size(total)} of memory, and "
        f"{limit}; use {', or '.join(remedies or ['a machine with more memory'])}"
    )


def _cropped(grid: Grid, side: int) -> Grid:
    """The grid with its longer side cut to `side`, and the other in proportion."""
    ny, nx = (max(length * side // max(grid.shape), MIN_SIDE) for length in grid.shape)
    return replace(grid, ny=ny, nx=nx)


def _smaller_grid(grid: Grid, side: int) -> str:
    size = _imsize(_cropped(grid, side))
    cell = format_angle(grid.cell_rad * max(grid.shape) / side, 2)
    return f"--imsize {size} or less (--cell {cell} would keep the field, if the beam allows)"


def _imsize(grid: Grid) -> str:
    return f"{grid.nx}" if grid.nx == grid.ny else f"{grid.nx},{grid.ny}"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
