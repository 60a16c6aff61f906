"""How much memory a run needs, known before any visibility is read.

The images' share is fixed by the grid. The solver's depends on the sky, so it gets what is left,
and keeps no more coefficients than fit in that.
"""

from collections.abc import Collection

from brfp_radio.bayes.solvers.choice import dense_bytes, solver_for
from brfp_radio.bayes.solvers.solver import Solver
from brfp_radio.inference.response import exposure_grids
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Measurement, canvas_for
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.runtime.machine import usable_memory
from brfp_radio.settings.image import Settings

# Unless it is given a limit, a run may take this share of what is free.
FREE_SHARE = 0.9
# Measured peaks: of the libraries with the data in flight, of the work on each pixel of the canvas,
# and of each pixel of an exposure with its copy in the likelihood.
BASE_BYTES, CANVAS_BYTES, EXPOSURE_BYTES = 300e6, 250, 80
# Other weights need an exposure's sums twice more, with and without its gains, and their factors.
WEIGHTED_BYTES = 100
# Each further plane of the w term, for each pixel of an exposure: the work, and each set of sums.
W_WORK_BYTES, W_SUM_BYTES = 50, 64
# Each of Q, U and V has sums of its own. Spectral terms have two sets for each of about six parts.
STOKES_BYTES, TERMS_BYTES, TERMS_COPIES = 100, 600, 12
# A solver with room for fewer coefficients would spoil even ordinary images.
LEAST_COEFFICIENTS = 3000
# A cube images several planes at once only if each has room for this many.
AMPLE_COEFFICIENTS = 10_000
# For each pixel of each channel in a slab: the model, its residual, and the pictures for its prior.
CHANNEL_BYTES = 50
# A slab's channels get so much memory. Fewer than the shortest would gain little from each other,
# and more than the longest gain nothing.
SLAB_BYTES, SHORTEST_SLAB, LONGEST_SLAB = 3e9, 12, 48
# A slab's solver has this share of what is left. The rest is for the root that the channels keep.
ROOT_SHARE = 0.6


def image_bytes(
    grid: Grid, pointings: Collection[Pointing], settings: Settings, w_planes: int = 1
) -> float:
    """The peak memory of imaging one plane, apart from the solver's."""
    canvas = canvas_for(grid)
    exposed = sum(each.ny * each.nx for each in exposure_grids(grid, pointings))
    is_weighted = settings.beam.is_weighted or settings.beam.keeps_file_weights
    each_exposed = EXPOSURE_BYTES + WEIGHTED_BYTES * is_weighted
    copies = 1 + 2 * is_weighted + len(settings.selection.polarised) + (len(pointings) > 1)
    copies += TERMS_COPIES * (settings.model.nterms > 1)
    each_exposed += (w_planes - 1) * (W_WORK_BYTES + W_SUM_BYTES * copies)
    each_exposed += STOKES_BYTES * len(settings.selection.polarised)
    each_exposed += TERMS_BYTES * (settings.model.nterms > 1)
    return BASE_BYTES + CANVAS_BYTES * canvas.ny * canvas.nx + each_exposed * exposed


def w_planes_that_fit(grid: Grid, pointings: Collection[Pointing], settings: Settings) -> int:
    """How many planes the w term may have, and leave the solver its least."""
    one, two = (image_bytes(grid, pointings, settings, count) for count in (1, 2))
    spare = allowed_bytes(settings) / planes_at_once(settings) - dense_bytes(LEAST_COEFFICIENTS)
    return 1 + int((spare - one) / (two - one))


def planes_that_fit(
    grid: Grid, pointings: Collection[Pointing], settings: Settings, w_planes: int = 1
) -> int:
    """How many planes can be imaged at once with ample room; at least one."""
    each = image_bytes(grid, pointings, settings, w_planes) + dense_bytes(AMPLE_COEFFICIENTS)
    return max(int(allowed_bytes(settings) / each), 1)


def solver_within(measurement: Measurement, settings: Settings) -> Solver:
    """The solver of the settings, in the memory that the images leave."""
    spare = allowed_bytes(settings) / planes_at_once(settings)
    w_planes = max((len(each.curvature) for each in measurement.exposures.values()), default=1)
    spare -= image_bytes(measurement.grid, measurement.exposures, settings, w_planes)
    return solver_for(settings.resources.solver, max(spare, dense_bytes(LEAST_COEFFICIENTS)))


def slab_length(grid: Grid, pointings: Collection[Pointing], w_planes: int) -> int:
    """How many channels are solved together. The free memory has no say, so runs are repeatable."""
    fitting = int(SLAB_BYTES / _channel_bytes(grid, pointings, w_planes))
    return min(max(fitting, SHORTEST_SLAB), LONGEST_SLAB)


def slabs_that_fit(
    grid: Grid, pointings: Collection[Pointing], settings: Settings, w_planes: int, length: int
) -> int:
    """How many slabs of so many channels can be solved at once; zero if not even one can."""
    own = BASE_BYTES + length * _channel_bytes(grid, pointings, w_planes)
    allowed, least = allowed_bytes(settings), dense_bytes(LEAST_COEFFICIENTS)
    return max(int(allowed / (own + dense_bytes(AMPLE_COEFFICIENTS))), int(allowed > own + least))


def slab_solver(
    grid: Grid, pointings: Collection[Pointing], settings: Settings, w_planes: int, length: int
) -> Solver:
    """It takes as many coefficients as fit beside a slab's channels."""
    spare = allowed_bytes(settings) / planes_at_once(settings) - BASE_BYTES
    spare -= length * _channel_bytes(grid, pointings, w_planes)
    return solver_for("sparse", ROOT_SHARE * max(spare, dense_bytes(LEAST_COEFFICIENTS)))


def _channel_bytes(grid: Grid, pointings: Collection[Pointing], w_planes: int) -> float:
    canvas = canvas_for(grid)
    exposed = sum(each.ny * each.nx for each in exposure_grids(grid, pointings))
    each_exposed = 2 * EXPOSURE_BYTES + (w_planes - 1) * W_SUM_BYTES
    return CHANNEL_BYTES * canvas.ny * canvas.nx + each_exposed * exposed


def allowed_bytes(settings: Settings) -> float:
    return settings.resources.max_bytes or FREE_SHARE * usable_memory()


def planes_at_once(settings: Settings) -> int:
    return max(settings.run.workers, 1) if settings.cube.is_cube else 1
