"""The sparse factor against a dense one, with each library."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from brfp_radio.bayes.solvers import sparse_cholesky
from brfp_radio.bayes.solvers.sparse_cholesky import SparseCholesky

pytestmark = pytest.mark.usefixtures("each_library")


def random_matrix(seed, size):
    rng = np.random.default_rng(seed)
    root = sparse.csr_array(rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 / size))
    return root.T @ root * 1e3 + sparse.eye_array(size)


@pytest.mark.parametrize(("seed", "size"), list(enumerate([1, 2, 7, 8, 9, 40, 40, 150, 150])))
def test_everything_equals_the_dense_result(seed, size, monkeypatch):
    monkeypatch.setattr(sparse_cholesky, "LEAST_COLUMNS", 2)
    monkeypatch.setattr(sparse_cholesky, "MOST_COLUMNS", 8)
    matrix, rng = random_matrix(seed, size), np.random.default_rng(seed)
    factor, dense = SparseCholesky(matrix), matrix.toarray()
    inverse, vectors = np.linalg.inv(dense), rng.normal(size=(size, 3))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    for right in vectors, vectors[:, :1], vectors[:, 0]:
        assert_allclose(factor.solve(right), inverse @ right, atol=1e-10)
        draws = np.linalg.solve(np.linalg.cholesky(dense).T, right)
        assert_allclose(factor.draws(right), draws, atol=1e-10)
    for rows, columns in matrix.nonzero(), rng.integers(size, size=(2, 20)):
        assert_allclose(factor.selected_inverse(rows, columns), inverse[rows, columns], atol=1e-10)
    # Handing over L must leave the factor as it was.
    assert_allclose(factor.solve(vectors), inverse @ vectors, atol=1e-10)


@pytest.mark.parametrize("rows", [[[1, 2], [2, 1]], [[0, 1], [1, 0]], [[1, 1], [1, 1]], [[-1]]])
def test_a_matrix_that_is_not_positive_definite_is_refused(rows):
    with pytest.raises(np.linalg.LinAlgError):
        SparseCholesky(sparse.csc_array(np.array(rows, float)))


def test_the_log_names_the_library(each_library, caplog):
    with caplog.at_level(logging.DEBUG, "brfp_radio"):
        SparseCholesky(random_matrix(0, 5))
    assert each_library in caplog.text
