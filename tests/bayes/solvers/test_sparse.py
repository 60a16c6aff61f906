"""The sparse solver against the dense one, and the choice between them."""

import logging
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from brfp_radio.bayes.lattice import gaussian
from brfp_radio.bayes.solvers import choice as solver_choice
from brfp_radio.bayes.solvers.solver import DenseFactor, Solver, condition
from brfp_radio.bayes.solvers.sparse.factor import BORDER_SHARE, SparseFactor
from brfp_radio.bayes.solvers.sparse.selected_inverse import SelectedInverse
from brfp_radio.errors import InputError
from brfp_radio.inference.infer import infer
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support.skies import blob, observed

GRID = Grid(ny=96, nx=112, cell_rad=0.1 * ARCSEC)
BEAM = np.outer(gaussian(2.5), gaussian(2.5))
needs_cholmod = pytest.mark.skipif(
    not solver_choice.has_cholmod(), reason="needs the extra [sparse]"
)


@pytest.fixture(scope="module")
def measurement():
    """Bright clumps and a point, seen without short spacings and with gaps between the tracks."""
    rng = np.random.default_rng(0)
    places = zip(
        rng.uniform(20, 76, 14), rng.uniform(20, 92, 14), rng.uniform(2, 7, 14), strict=True
    )
    sky = sum(400 * sigma * blob(row, column, sigma, GRID) for row, column, sigma in places)
    sky += 300 * blob(8, 100, 0, GRID)
    return grid_chunks([observed(sky, shortest=0.012, grid=GRID)], GRID)


@pytest.fixture(scope="module")
def dense(measurement):
    posterior = infer(measurement, noise_scale=1.0).posterior
    return replace(posterior, fit=condition(posterior.likelihood, posterior.fit.prior))


@pytest.fixture(scope="module")
def tapered(dense):
    """With the share of a large image in the border, rather than nearly all."""
    n_border = round(BORDER_SHARE * len(dense.fit.whitened))
    solver = Solver(factorise=partial(SparseFactor, n_border=n_border))
    return replace(dense, fit=condition(dense.likelihood, dense.fit.prior, solver))


@given(size=st.integers(1, 60), width=st.integers(1, 20), seed=st.integers(0, 999))
def test_the_selected_inverse_is_the_inverse_wherever_the_factor_has_entries(size, width, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < 1.5 / size)
    matrix = np.eye(size) + root @ root.T
    lower = np.linalg.cholesky(matrix)
    selected = SelectedInverse(sparse.csc_array(lower), width)
    inverse, some = np.linalg.inv(matrix), np.flatnonzero(rng.random(size) < 0.7)
    block, stored = selected.block(some), ((lower != 0) | (lower.T != 0))[np.ix_(some, some)]
    known = stored | (block != 0)
    np.testing.assert_allclose(block[known], inverse[np.ix_(some, some)][known], atol=1e-10)
    np.testing.assert_allclose(selected.diagonal, inverse.diagonal())


def test_the_selected_inverse_is_stable_along_a_long_band():
    lags = np.abs(np.subtract.outer(np.arange(900), np.arange(900)))
    root = np.exp(-0.5 * (lags / 3) ** 2) * (lags < 15)
    matrix = np.eye(900) + 1e5 * root @ root
    selected = SelectedInverse(sparse.csc_array(np.linalg.cholesky(matrix)), 4)
    np.testing.assert_allclose(selected.diagonal, np.linalg.inv(matrix).diagonal(), rtol=1e-6)


@needs_cholmod
def test_the_means_agree(dense, tapered):
    assert np.abs(tapered.mean - dense.mean).max() < 1e-4 * dense.mean.max()


@needs_cholmod
@pytest.mark.parametrize("kernel", [np.ones((1, 1)), BEAM], ids=["pixel", "beam"])
def test_the_standard_deviations_agree(dense, tapered, kernel):
    error = np.abs(tapered.std(kernel) / dense.std(kernel) - 1)
    assert error.max() < 0.15
    assert np.median(error) < 0.05


@needs_cholmod
def test_the_errors_of_fluxes_are_exact(dense, tapered):
    regions = [np.ones(GRID.shape), 1.0 * (blob(40, 50, 9, GRID) > 1e-3)]
    np.testing.assert_allclose(tapered.covariance(regions), dense.covariance(regions), rtol=1e-3)


@needs_cholmod
def test_the_factor_is_one_gaussian(tapered):
    """Its solve, variances, blocks, draws and determinant all describe the same matrix."""
    factor, size = tapered.fit.factor, len(tapered.fit.whitened)
    covariance, root = factor.solve(np.eye(size)), factor.scatter(np.eye(size))
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-8)
    np.testing.assert_allclose(factor.variances, covariance.diagonal(), atol=1e-8)
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])
    basis = tapered.fit.prior.basis
    parts = zip(basis.terms, basis.slices, strict=True)
    near = np.concatenate([part.start + term.within(60, 66, 70, 76, 4) for term, part in parts])
    np.testing.assert_allclose(factor.covariance(near), covariance[np.ix_(near, near)], atol=1e-8)


@needs_cholmod
def test_corrected_draws_have_the_exact_covariance(dense, tapered):
    """In the exact posterior's own units they are as long as their normals, unlike before."""
    normals = np.random.default_rng(1).standard_normal((len(dense.fit.whitened), 3))
    root = dense.fit.factor.scatter(np.eye(len(normals)))
    exact, rough = (
        np.linalg.solve(root, each.scatter(normals)) for each in (tapered.fit, tapered.fit.factor)
    )
    np.testing.assert_allclose(exact.T @ exact, normals.T @ normals, atol=1e-3 * len(normals))
    assert np.abs(rough.T @ rough - normals.T @ normals).max() > 1e-2 * len(normals)


@needs_cholmod
def test_auto_turns_sparse_past_the_crossover(dense, monkeypatch):
    arguments = dense.likelihood, dense.fit.prior
    assert isinstance(solver_choice.solver_for("auto").factorise(*arguments), DenseFactor)
    monkeypatch.setattr(solver_choice, "CROSSOVER", 500)
    monkeypatch.setattr("brfp_radio.bayes.solvers.sparse.factor.LEAST_BORDER", 100)
    assert isinstance(solver_choice.solver_for("auto").factorise(*arguments), SparseFactor)
    assert isinstance(solver_choice.solver_for("dense").factorise(*arguments), DenseFactor)


@needs_cholmod
def test_below_the_crossover_the_sparse_solver_trains_exactly(dense, monkeypatch):
    for module in ("choice", "sparse.factor"):
        monkeypatch.setattr(f"brfp_radio.bayes.solvers.{module}.LEAST_BORDER", 100)
    solver, arguments = solver_choice.solver_for("sparse"), (dense.likelihood, dense.fit.prior)
    assert solver.factorise(*arguments).is_tapered
    assert not solver.for_training.factorise(*arguments).is_tapered


@needs_cholmod
def test_training_with_the_sparse_solver_gives_much_the_same_image(measurement, monkeypatch):
    monkeypatch.setattr(solver_choice, "CROSSOVER", 700)
    monkeypatch.setattr("brfp_radio.bayes.solvers.sparse.factor.LEAST_BORDER", 700)
    ours, theirs = (
        infer(measurement, noise_scale=1.0, solver=solver_choice.solver_for(name)).posterior
        for name in ("auto", "dense")
    )
    assert ours.fit.factor.is_tapered
    assert (np.abs(ours.mean - theirs.mean) < 0.5 * theirs.std()).all()


def test_without_cholmod_the_image_is_coarser_and_says_so(measurement, dense, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    monkeypatch.setattr(solver_choice, "CROSSOVER", 600)
    monkeypatch.setattr(solver_choice, "LEAST_BORDER", 100)
    with caplog.at_level(logging.WARNING):
        coarse = infer(
            measurement, noise_scale=1.0, solver=solver_choice.solver_for("auto")
        ).posterior
    assert "keeps the 600 most important" in caplog.text
    assert "pip install '.[sparse]'" in caplog.text
    difference = coarse.smoothed_mean(BEAM) - dense.smoothed_mean(BEAM)
    assert np.abs(difference).max() < 0.1 * dense.smoothed_mean(BEAM).max()
    with pytest.raises(InputError, match=r"--solver sparse needs .* '\.\[sparse\]'"):
        solver_choice.solver_for("sparse")
