"""The choice between the dense and the sparse inverse Cholesky factor, and what each can take."""

from bisect import bisect_right
from functools import partial
from math import inf

import numpy as np

from brfp_radio.bayes.data.blocks import importances_of
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.data.mosaic import is_curved, views_of
from brfp_radio.bayes.solvers.inverse_cholesky import SparseInverseFactor
from brfp_radio.bayes.solvers.solver import DenseFactor, Factor, Prior, Solver

# The columns that are solved for at once.
MOST_COLUMNS = 1200
# For each coefficient: the sparse factor's rows, and the vectors of the draws that correct it.
SPARSE_BYTES = 2600
# The dense factor costs n³, and the sparse one so many times the pixels that each product with the
# precision convolves. The last fit of a run also pays for the draws behind its error maps.
TRAINING_COST, FINAL_COST = 1e4, 2e5
# Summing a mosaic's Gram matrix over its views makes the dense factor so many times as dear.
MOSAIC_GRAM = 2.5
# Bright, extended emission takes more products: from this importance on, by this power of it.
# There were 7 for each solve at 1e4, and 100 at 3e6. The dense factor's cube soon wins again.
USUAL_IMPORTANCE, SLOWING, SLOWEST = 2e4, 0.7, 100.0
# Past this many coefficients nobody has the memory, whatever the solver.
MOST_COEFFICIENTS = 10**9


def dense_bytes(n_coefficients: int) -> float:
    """The factor, the inverse, and the columns that are solved for."""
    return 16.0 * n_coefficients * (n_coefficients + MOST_COLUMNS)


def solver_for(name: str = "auto", memory_bytes: float = inf) -> Solver:
    """The solver of this name, for as many coefficients as it can take in so much memory."""
    most_dense = bisect_right(range(1, MOST_COEFFICIENTS), memory_bytes, key=dense_bytes)
    if name == "dense":
        dense = partial(_quicker, inf, MOST_COEFFICIENTS)
        return Solver(factorise=dense, capacity=most_dense, limit="full_as_dense")
    most_dense = most_dense if name == "auto" else 0
    return Solver(
        factorise=partial(_quicker, FINAL_COST, most_dense),
        factorise_in_training=partial(_quicker, TRAINING_COST, most_dense),
        capacity=int(min(memory_bytes / SPARSE_BYTES, MOST_COEFFICIENTS)),
    )


def _quicker(cost: float, most_dense: int, likelihood: Likelihood, prior: Prior) -> Factor:
    views = views_of(likelihood.fourier)
    cost *= sum(view.gain[view.seen].size for view in views) * _slowness(likelihood, prior)
    cost /= MOSAIC_GRAM if len(views) > 1 else 1
    is_dense = len(prior.std) <= min(most_dense, cost ** (1 / 3))
    # On a sphere the Gram matrix is right only between neighbours.
    is_dense &= not (len(prior.std) and is_curved(likelihood))
    return (DenseFactor if is_dense else SparseInverseFactor)(likelihood, prior)


def _slowness(likelihood: Likelihood, prior: Prior) -> float:
    """Compact sources do not count, since one group's solve holds each of them whole."""
    basis = prior.basis
    in_lattice = np.repeat([term.step > 1 for term in basis.terms], basis.sizes)
    brightest = np.max(in_lattice * prior.std**2 * importances_of(likelihood, basis), initial=0.0)
    return float(np.clip((brightest / USUAL_IMPORTANCE) ** SLOWING, 1, SLOWEST))
