"""A small quadratic programme. Importing SciPy's `nnls` takes far longer than solving it."""

import numpy as np

from brfp_radio.arrays import Floats

# Unknowns change sides together for so many steps that leave no fewer on the wrong one.
PATIENCE = 3
# Steps for each unknown. In all they are seldom more than ten; only rounding can make a cycle.
MOST_STEPS = 20


def non_negative_solution(matrix: Floats, vector: Floats) -> Floats:
    """The x ≥ 0 that minimises ½ xᵀ A x − xᵀ b, for a positive definite A.

    It is found by Júdice and Pires's block principal pivoting.
    """
    is_free, fewest, patience = vector > 0, len(vector) + 1, PATIENCE
    solution, rounding = np.zeros(len(vector)), 1e-12 * np.abs(vector).max(initial=0.0)
    for _ in range(MOST_STEPS * len(vector)):
        solution[:] = 0
        solution[is_free] = np.linalg.solve(matrix[np.ix_(is_free, is_free)], vector[is_free])
        pull = vector - matrix @ solution
        wrong = np.flatnonzero(np.where(is_free, solution < 0, pull > rounding))
        if not len(wrong):
            break
        patience = PATIENCE if len(wrong) < fewest else patience - 1
        fewest = min(fewest, len(wrong))
        # One at a time is slow, but sure to end.
        is_free[wrong if patience >= 0 else wrong[-1]] ^= True
    return np.maximum(solution, 0)
