"""The choice of a solver, for an image with too many observations for a dense factor."""

import logging
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.solvers.sparse_cholesky import library
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import ImageCovariance
from brfp_radio.pairs.images.lattices import fourier_lattice, gaussian_lattice, gaussian_terms
from brfp_radio.pairs.images.solvers import (
    DRAW_TOLERANCE,
    IterativeSolver,
    NotConvergedError,
    OverValues,
    kronecker_solver,
)
from brfp_radio.pairs.images.sparse_model import SparseModel
from brfp_radio.pairs.kernels import Kernel
from brfp_radio.runtime.machine import usable_memory

logger = logging.getLogger(__name__)

# The scatter of n draws is off by 1 / √(2n): by 3% where draws are quick, and otherwise by 9%.
MANY_DRAWS, FEW_DRAWS = 512, 64
# A draw of so many plain steps takes about as long as one with a sparse factor: without a border,
# and with one.
QUICK_STEPS = 10, 80
# A border of so many values has a dense factor of 0.8 GB.
MOST_BORDER = 10_000
# The peak memory for each entry of a sparse factor, as measured. SuperLU keeps both triangles.
BYTES_PER_ENTRY = {"CHOLMOD": 15, "SciPy's SuperLU": 55}


@dataclass(frozen=True, kw_only=True)
class Method:
    """A solver, its name for users, and how many draws give the standard deviations.

    `pixel_model` is set if its sparse factor gives the pixels' standard deviations directly.
    """

    solver: IterativeSolver
    name: str = "conjugate gradients"
    n_draws: int = FEW_DRAWS
    pixel_model: SparseModel | None = None


def method_for(
    design: ImageDesign, kernel: Kernel, prior: ImageCovariance, variance: Floats
) -> Method:
    """Return the quickest way to solve for a design whose values have this noise variance."""
    plain = kronecker_solver(design, prior, variance)
    if not (terms := gaussian_terms(kernel)):
        return Method(solver=plain)
    n_pixels, n_cells = len(design.pixels), len(variance) - len(design.pixels)
    # Data that leave little unseen need no factor, except for the variances from pixels alone.
    steps = QUICK_STEPS[bool(n_pixels and n_cells)]
    is_quick = _ends_within(steps, plain, design, prior, variance)
    is_known = n_pixels == design.plane.size and not variance.any()
    without_factor = Method(solver=plain, n_draws=MANY_DRAWS if is_quick else FEW_DRAWS)
    if (is_quick and (n_cells or is_known)) or min(n_pixels, n_cells) > MOST_BORDER:
        return without_factor
    of_pixels = n_pixels >= n_cells
    # The lattice must be fine enough for the best of the uv cells, which act at every pixel.
    precision = 1 / (variance + prior.nugget)
    weights = np.full(design.plane.shape, precision[~design.is_pixel].max(initial=0))
    weights.flat[design.pixels] += precision[design.is_pixel]
    lattice = (gaussian_lattice if of_pixels else fourier_lattice)(terms, weights)
    if (needed := lattice.factor_entries * BYTES_PER_ENTRY[library()]) > usable_memory():
        logger.warning(
            "A sparse Cholesky factor by %s would need about %.0f GB, which is more than is free. "
            "Conjugate gradients go on without it, with rougher standard deviations",
            *(library(), needed / 1e9),
        )
        return without_factor
    model = SparseModel(design, lattice, variance, prior.nugget, of_pixels)
    name = f"sparse Cholesky ({library()})"
    if is_quick:
        name = f"conjugate gradients, with standard deviations by {name}"
    elif n_cells:
        name = f"conjugate gradients, preconditioned by {name}"
    return Method(
        solver=plain if is_quick else OverValues(design, prior, variance, model.solve),
        name=name,
        n_draws=MANY_DRAWS,
        pixel_model=None if n_cells else model,
    )


def _ends_within(
    steps: int,
    solver: IterativeSolver,
    design: ImageDesign,
    prior: ImageCovariance,
    variance: Floats,
) -> bool:
    """Tell whether the solver solves mock observations of the prior in so many steps."""
    rng = np.random.default_rng(0)
    mock = design.apply(prior.draws(1, rng)) + np.sqrt(variance) * rng.standard_normal(
        len(variance)
    )
    try:
        solver.update(mock, DRAW_TOLERANCE, steps)
    except NotConvergedError:
        return False
    return True
