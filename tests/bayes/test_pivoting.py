import numpy as np
import pytest
from scipy.optimize import nnls

from brfp_radio.bayes.solvers.pivoting import non_negative_solution


@pytest.mark.parametrize("seed", range(12))
def test_the_solution_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 10, (rng.integers(1, 120), 2))
    distances = np.sum((places[:, None] - places) ** 2, axis=2)
    matrix = np.exp(-distances / rng.uniform(1, 50)) + 10.0 ** -(seed % 6) * np.eye(len(places))
    vector = rng.normal(seed % 3 - 1, 1, len(places))
    lower = np.linalg.cholesky(matrix)
    expected = nnls(lower.T, np.linalg.solve(lower, vector), maxiter=10_000)[0]
    found = non_negative_solution(matrix, vector)
    np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())
