"""How much memory a run needs, known before any visibility is read.

The images' share is fixed by the grid. The solver's depends on the sky, so it gets what is left,
and keeps no more coefficients than fit in that.
"""

import logging
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import replace
from math import ceil

from brfp_radio.bayes.solvers.choice import dense_bytes, solver_for
from brfp_radio.bayes.solvers.solver import Solver
from brfp_radio.errors import InputError
from brfp_radio.inference.response import exposure_grids
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Measurement, canvas_for
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.quantities import format_angle
from brfp_radio.runtime.machine import usable_memory
from brfp_radio.settings.image import MIN_SIDE, Settings

logger = logging.getLogger(__name__)

# Without --max-memory, a run may take this share of what is free.
FREE_SHARE = 0.9
# Measured peaks: of the libraries with the data in flight, of the work on each pixel of the canvas,
# and of each pixel of an exposure with its copy in the likelihood.
BASE_BYTES, CANVAS_BYTES, EXPOSURE_BYTES = 300e6, 250, 80
# A solver with room for fewer coefficients would spoil even ordinary images.
LEAST_COEFFICIENTS = 3000
# A cube images several planes at once only if each has room for this many.
AMPLE_COEFFICIENTS = 10_000
# Sizes are suggested in multiples of this.
SIDE_STEP = 16


def image_bytes(grid: Grid, pointings: Collection[Pointing]) -> float:
    """The peak memory of imaging one plane, apart from the solver's."""
    canvas = canvas_for(grid)
    exposed = sum(each.ny * each.nx for each in exposure_grids(grid, pointings))
    return BASE_BYTES + CANVAS_BYTES * canvas.ny * canvas.nx + EXPOSURE_BYTES * exposed


def check_memory(grid: Grid, pointings: Collection[Pointing], settings: Settings) -> None:
    """Refuse a job that cannot fit, with settings that would, or whose solver is not installed."""
    solver_for(settings.resources.solver)
    allowed, workers = _allowed_bytes(settings), _planes_at_once(settings)

    def needed(candidate: Grid) -> float:
        return workers * (image_bytes(candidate, pointings) + dense_bytes(LEAST_COEFFICIENTS))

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


def planes_that_fit(grid: Grid, pointings: Collection[Pointing], settings: Settings) -> int:
    """How many planes can be imaged at once with ample room; at least one."""
    each = image_bytes(grid, pointings) + dense_bytes(AMPLE_COEFFICIENTS)
    return max(int(_allowed_bytes(settings) / each), 1)


def solver_within(measurement: Measurement, settings: Settings) -> Solver:
    """The solver of the settings, in the memory that the images leave."""
    spare = _allowed_bytes(settings) / _planes_at_once(settings)
    spare -= image_bytes(measurement.grid, measurement.exposures)
    return solver_for(settings.resources.solver, max(spare, dense_bytes(LEAST_COEFFICIENTS)))


def _allowed_bytes(settings: Settings) -> float:
    return settings.resources.max_bytes or FREE_SHARE * usable_memory()


def _planes_at_once(settings: Settings) -> int:
    return max(settings.run.workers, 1) if settings.cube.is_cube else 1


def _cropped(grid: Grid, side: int) -> Grid:
    """The grid with its longer side cut to `side`, and the other in proportion."""
    ny, nx = (max(length * side // max(grid.shape), MIN_SIDE) for length in grid.shape)
    return replace(grid, ny=ny, nx=nx)


def _smaller_grid(grid: Grid, side: int) -> str:
    smaller = _cropped(grid, side)
    size = smaller.nx if smaller.nx == smaller.ny else f"{smaller.nx},{smaller.ny}"
    cell = format_angle(grid.cell_rad * max(grid.shape) / side, 2)
    return f"--imsize {size} or less (--cell {cell} would keep the field, if the beam allows)"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
