"""How much memory a run needs, known before any visibility is read.

The images' share is fixed by the grid. The solver's depends on the sky, so it gets what is left,
and keeps no more coefficients than fit in that.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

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


@dataclass(frozen=True, eq=False)
class Budget:
    """The memory for these pointings on a grid, with so many planes of the w term."""

    grid: Grid
    pointings: Collection[Pointing]
    settings: Settings
    w_planes: int = 1

    @property
    def image_bytes(self) -> float:
        """The peak of imaging one plane, apart from the solver's."""
        beam, n_polarised = self.settings.beam, len(self.settings.selection.polarised)
        is_weighted = beam.is_weighted or beam.keeps_file_weights
        has_terms = self.settings.model.nterms > 1
        copies = 1 + 2 * is_weighted + n_polarised + (len(self.pointings) > 1)
        copies += TERMS_COPIES * has_terms
        each_exposed = EXPOSURE_BYTES + WEIGHTED_BYTES * is_weighted
        each_exposed += (self.w_planes - 1) * (W_WORK_BYTES + W_SUM_BYTES * copies)
        each_exposed += STOKES_BYTES * n_polarised + TERMS_BYTES * has_terms
        return BASE_BYTES + self._bytes(CANVAS_BYTES, each_exposed)

    def w_planes_that_fit(self) -> int:
        """How many the w term may have, and leave the solver its least."""
        one, two = (replace(self, w_planes=count).image_bytes for count in (1, 2))
        return 1 + int((self._own_bytes - dense_bytes(LEAST_COEFFICIENTS) - one) / (two - one))

    def planes_that_fit(self) -> int:
        """How many can be imaged at once with ample room; at least one."""
        each = self.image_bytes + dense_bytes(AMPLE_COEFFICIENTS)
        return max(int(allowed_bytes(self.settings) / each), 1)

    def solver(self) -> Solver:
        """That of the settings, in the memory that the images leave."""
        spare = max(self._own_bytes - self.image_bytes, dense_bytes(LEAST_COEFFICIENTS))
        return solver_for(self.settings.resources.solver, spare)

    @property
    def slab_length(self) -> int:
        """How many channels are solved together. Free memory has no say, so runs are repeatable."""
        return min(max(int(SLAB_BYTES / self._channel_bytes), SHORTEST_SLAB), LONGEST_SLAB)

    def slabs_that_fit(self, length: int) -> int:
        """How many of so many channels can be solved at once; zero if not even one can."""
        own, allowed = BASE_BYTES + length * self._channel_bytes, allowed_bytes(self.settings)
        has_room = allowed > own + dense_bytes(LEAST_COEFFICIENTS)
        return max(int(allowed / (own + dense_bytes(AMPLE_COEFFICIENTS))), int(has_room))

    def slab_solver(self, length: int) -> Solver:
        """It takes as many coefficients as fit beside a slab's channels."""
        spare = self._own_bytes - BASE_BYTES - length * self._channel_bytes
        return solver_for("sparse", ROOT_SHARE * max(spare, dense_bytes(LEAST_COEFFICIENTS)))

    @property
    def _own_bytes(self) -> float:
        """The share of each plane or slab that is being made."""
        return allowed_bytes(self.settings) / planes_at_once(self.settings)

    @property
    def _channel_bytes(self) -> float:
        return self._bytes(CHANNEL_BYTES, 2 * EXPOSURE_BYTES + (self.w_planes - 1) * W_SUM_BYTES)

    def _bytes(self, on_canvas: float, in_exposures: float) -> float:
        """Of so many for each pixel."""
        canvas = canvas_for(self.grid)
        exposed = sum(each.ny * each.nx for each in exposure_grids(self.grid, self.pointings))
        return on_canvas * canvas.ny * canvas.nx + in_exposures * exposed


def solver_within(measurement: Measurement, settings: Settings) -> Solver:
    """The solver of the settings, in the memory that this measurement's images leave."""
    w_planes = max((len(each.curvature) for each in measurement.exposures.values()), default=1)
    return Budget(measurement.grid, measurement.exposures, settings, w_planes).solver()


def allowed_bytes(settings: Settings) -> float:
    return settings.resources.max_bytes or FREE_SHARE * usable_memory()


def planes_at_once(settings: Settings) -> int:
    return max(settings.run.workers, 1) if settings.cube.is_cube else 1
