"""The choice between the dense and the sparse factor, and how much each can take."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.solvers.solver import DenseFactor, Factor, Prior, Solver
from brfp_radio.bayes.solvers.sparse.factor import LEAST_BORDER, SparseFactor, border_size
from brfp_radio.errors import InputError
from brfp_radio.runtime.machine import has_cholmod
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

# The two factors take equally long at about this many coefficients.
CROSSOVER = 15_000
# With more coefficients than these, a run on two cores would pass ten minutes.
MOST_DENSE, MOST_SPARSE = 20_000, 30_000
# The sparse factor and its inverse take this times n^1.5 at their peak, for a model without holes.
SPARSE_BYTES = 900
MOST_COLUMNS = 1200


def dense_bytes(n_coefficients: int) -> float:
    """The factor, the inverse, and the columns that are solved for."""
    return 16.0 * n_coefficients * (n_coefficients + MOST_COLUMNS)


def sparse_bytes(n_coefficients: int) -> float:
    """Two blocks between the border and the interior, the border's own, and the sparse factors."""
    border = border_size(n_coefficients)
    blocks = 16.0 * border * (n_coefficients + border)
    return blocks + SPARSE_BYTES * n_coefficients**1.5


def solver_for(name: str = "auto", memory_bytes: float = inf) -> Solver:
    """The solver of this name, for as many coefficients as it can take in so much memory."""
    if name == "dense":
        return _sized(DenseFactor, dense_bytes, MOST_DENSE, memory_bytes, "full_as_dense")
    if name == "sparse":
        if not has_cholmod():
            raise InputError(advice("no_cholmod"))
        solver = _sized(partial(_by_size, LEAST_BORDER), _either_bytes, MOST_SPARSE, memory_bytes)
        # Wherever the exact factor is as quick it trains the prior, which is then the same.
        return replace(solver, factorise_in_training=partial(_by_size, CROSSOVER))
    if has_cholmod():
        return _sized(partial(_by_size, CROSSOVER), _auto_bytes, MOST_SPARSE, memory_bytes)
    return _sized(DenseFactor, dense_bytes, CROSSOVER, memory_bytes, "full_without_cholmod")


def _auto_bytes(n_coefficients: int) -> float:
    dense = dense_bytes(min(n_coefficients, CROSSOVER))
    return dense if n_coefficients <= CROSSOVER else max(dense, sparse_bytes(n_coefficients))


def _either_bytes(n_coefficients: int) -> float:
    return max(_auto_bytes(n_coefficients), sparse_bytes(n_coefficients))


def _by_size(most_dense: int, likelihood: Likelihood, prior: Prior) -> Factor:
    size = len(prior.std)
    if size <= most_dense:
        return DenseFactor(likelihood, prior)
    logger.debug("Sparse factor of %d coefficients, %d in its border", size, border_size(size))
    return SparseFactor(likelihood, prior, border_size(size))


def _sized(
    factorise: Callable[[Likelihood, Prior], Factor],
    bytes_for: Callable[[int], float],
    most: int,
    memory_bytes: float,
    limit: str = "full_for_time",
) -> Solver:
    fitting = max(bisect_right(range(1, most + 1), memory_bytes, key=bytes_for), LEAST_BORDER)
    limit = "full_for_memory" if fitting < most else limit
    return Solver(factorise=factorise, capacity=fitting, limit=limit)
