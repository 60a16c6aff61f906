"""The sparse inverse Cholesky factor against the dense one, and the choice between them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from brfp_radio.bayes.data.blocks import blocks_of
from brfp_radio.bayes.lattice import Basis, Term, gaussian, smoothed
from brfp_radio.bayes.posterior.patches import SOLVED, patch_variances
from brfp_radio.bayes.solvers import neighbours
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.bayes.solvers.inverse_cholesky import SparseInverseFactor
from brfp_radio.bayes.solvers.solver import DenseFactor, Prior, condition
from brfp_radio.inference.infer import infer
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.averages import STEADY
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support.skies import blob, observed

GRID = Grid(ny=96, nx=112, cell_rad=0.1 * ARCSEC)
BEAM = np.outer(gaussian(2.5), gaussian(2.5))


def clumps():
    rng = np.random.default_rng(0)
    places = zip(
        rng.uniform(20, 76, 14), rng.uniform(20, 92, 14), rng.uniform(2, 7, 14), strict=True
    )
    sky = sum(400 * sigma * blob(row, column, sigma, GRID) for row, column, sigma in places)
    return sky + 300 * blob(8, 100, 0, GRID)


@pytest.fixture(scope="module")
def measurement():
    """Bright clumps and a point, seen without short spacings and with gaps between the tracks."""
    return grid_chunks([observed(clumps(), shortest=0.012, grid=GRID)], GRID)


@pytest.fixture(scope="module")
def trained(measurement):
    return infer(measurement, noise_scale=1.0).posterior


def solved(posterior, name):
    fit = condition(posterior.likelihood, posterior.fit.prior, solver_for(name))
    return replace(posterior, fit=fit)


@pytest.fixture(scope="module", params=["perfect gains", "unknown gains"])
def both(request, trained):
    """The dense posterior and the sparse one, of the same prior."""
    if request.param == "unknown gains":
        chunk = observed(clumps(), shortest=0.012, grid=GRID)
        gains = np.exp(0.05 * np.random.default_rng(0).normal(size=(24, 2)) @ [1, 1j])
        factors = gains[chunk.baseline // 65536] * gains[chunk.baseline % 65536].conj()
        chunk = replace(chunk, values=chunk.values * factors[:, None])
        trained = infer(grid_chunks([chunk], GRID, STEADY), noise_scale=1.0).posterior
        assert not trained.likelihood.gram_is_exact
    return solved(trained, "dense"), solved(trained, "sparse")


def test_the_means_agree(both):
    dense, ours = both
    assert isinstance(ours.fit.factor, SparseInverseFactor)
    assert (np.abs(ours.mean - dense.mean) < 0.1 * dense.std()).all()


@pytest.mark.parametrize("kernel", [np.ones((1, 1)), BEAM], ids=["pixel", "beam"])
def test_the_standard_deviations_agree(both, kernel):
    dense, ours = (each.std(kernel) for each in both)
    error = np.abs(ours / dense - 1)
    assert error.max() < 0.15
    assert np.median(error) < 0.03


def test_the_errors_of_fluxes_are_exact(both):
    regions = [np.ones(GRID.shape), 1.0 * (blob(40, 50, 9, GRID) > 1e-3)]
    np.testing.assert_allclose(*(each.covariance(regions) for each in both), rtol=1e-3)


def test_the_errors_of_many_patches_agree(both):
    corners = np.mgrid[20:76:12, 20:92:12].reshape(2, -1).T
    patches = [(np.s_[row : row + 9, left : left + 9], np.ones((9, 9))) for row, left in corners]
    assert len(patches) > SOLVED
    dense, ours = (np.sqrt(patch_variances(each, patches)) for each in both)
    np.testing.assert_allclose(ours, dense, rtol=0.15)
    for (box, weights), std in zip(patches[::9], dense[::9], strict=True):
        image = np.zeros(GRID.shape)
        image[box] = weights
        variance = replace(both[0], shift_covariance=None).covariance([image]).item()
        assert std**2 == pytest.approx(variance, rel=5e-3)


def test_the_factor_is_one_gaussian(both):
    """Its solve, variances, sums, draws and determinant all describe the same matrix."""
    factor, size = both[1].fit.factor, len(both[1].fit.whitened)
    covariance, root = factor.solve(np.eye(size)), factor.scatter(np.eye(size))
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-4)
    np.testing.assert_allclose(factor.variances, covariance.diagonal(), atol=1e-4)
    assert factor.log_determinant == pytest.approx(-2 * np.linalg.slogdet(root)[1], rel=1e-4)
    sums = sparse.random_array((size, 7), density=0.01, format="csr", random_state=0)
    np.testing.assert_allclose(factor.covariance_of(sums), sums.T @ covariance @ sums, atol=1e-4)


def test_corrected_draws_have_the_exact_covariance(both):
    """In the exact posterior's own units they are as long as their normals, unlike before."""
    dense, ours = (each.fit for each in both)
    normals = np.random.default_rng(1).standard_normal((len(dense.whitened), 3))
    root = dense.factor.scatter(np.eye(len(normals)))
    exact, rough = (np.linalg.solve(root, each.scatter(normals)) for each in (ours, ours.factor))
    error, before = (np.abs(each.T @ each - normals.T @ normals).max() for each in (exact, rough))
    assert error < min(2e-3 * len(normals), before / 3)


def test_a_dynamic_range_beyond_single_precision_is_solved_too(trained):
    prior = Prior(basis=trained.fit.prior.basis, std=30 * trained.fit.prior.std)
    dense, ours = (
        condition(trained.likelihood, prior, solver_for(name)) for name in ("dense", "sparse")
    )
    assert (np.abs(ours.whitened - dense.whitened) < 0.1 * dense.factor.variances**0.5).all()


def test_training_with_the_sparse_solver_gives_much_the_same_image(measurement, trained):
    ours = infer(measurement, noise_scale=1.0, solver=solver_for("sparse")).posterior
    assert isinstance(ours.fit.factor, SparseInverseFactor)
    scores = (ours.smoothed_mean(BEAM) - trained.smoothed_mean(BEAM)) / trained.std(BEAM)
    assert np.sqrt(np.mean(scores**2)) < 0.3


def test_a_block_of_the_covariance_is_nearly_the_dense_one(trained):
    basis = trained.fit.prior.basis
    near = np.flatnonzero(
        (np.abs(basis.centres - (8, 100) - (basis.shape[0] - 96) // 2) < 4).all(1)
    )
    dense, ours = (solved(trained, n).fit.factor.covariance(near) for n in ("dense", "sparse"))
    assert len(near) > 30
    np.testing.assert_allclose(ours, dense, atol=0.05)


def test_auto_is_dense_while_that_is_quicker_and_fits(trained):
    likelihood, prior = trained.likelihood, trained.fit.prior
    few = Prior(basis=prior.basis.subset(np.arange(500)), std=prior.std[:500])
    rows, columns = np.mgrid[20:100, 20:120].reshape(2, -1)
    lattice = replace(prior.basis, terms=(Term(sigma=1.5, rows=rows, columns=columns),))
    many = Prior(basis=lattice, std=np.ones(len(lattice)))
    assert isinstance(solver_for("auto").factorise(likelihood, few), DenseFactor)
    assert isinstance(solver_for("auto", 1e7).factorise(likelihood, few), SparseInverseFactor)
    assert isinstance(solver_for("auto").factorise(likelihood, many), SparseInverseFactor)
    some = prior.basis.subset(np.arange(1500))
    for factor, kind in ((0.1, SparseInverseFactor), (100, DenseFactor)):
        scaled = Prior(basis=some, std=factor * prior.std[:1500])
        assert isinstance(solver_for("auto").for_training.factorise(likelihood, scaled), kind)
    assert solver_for("auto", 4e9).capacity > 10**6


def random_basis(rng, shape):
    terms = []
    for step, sigma in ((1, 0.0), (2, 1.8), (4, 3.6), (6, 1.8)):
        rows, columns = 16 + rng.integers(3) + step * rng.integers(0, 60 // step, (2, 20))
        terms.append(Term(sigma=sigma, rows=rows, columns=columns))
    return Basis(shape=shape, terms=tuple(terms))


@settings(max_examples=10, deadline=None)
@given(seed=st.integers(0, 999))
def test_blocks_and_values_are_those_of_the_gaussians_themselves(trained, seed):
    rng, data = np.random.default_rng(seed), trained.likelihood
    basis = random_basis(rng, data.dirty.shape)
    sets = [rng.permutation(len(basis))[:count] for count in (1, 12)]
    blocks, pixels = blocks_of(data, basis, sets, 0), rng.integers(20, 70, (5, 2))
    for indices in sets:
        images = [basis.synthesise(unit) for unit in np.eye(len(basis))[indices]]
        expected = [basis.analyse(data.apply(image))[indices] for image in images]
        np.testing.assert_allclose(blocks(indices), expected, atol=1e-7)
        values = [smoothed(image, 2.0)[tuple(pixels.T)] for image in images]
        np.testing.assert_allclose(basis.values_at(pixels, 2.0)[indices].toarray(), values)


@settings(max_examples=20, deadline=None)
@given(seed=st.integers(0, 999), size=st.integers(1, 1500), axes=st.integers(1, 3))
def test_groups_hold_each_coefficient_once_and_look_only_backward(seed, size, axes):
    rng = np.random.default_rng(seed)
    centres, widths = rng.integers(0, 90, (size, axes)), rng.choice([0, 2.0, 4.0], (size, axes))
    near = neighbours.Neighbourhoods(centres, widths, np.ones(axes), rng.lognormal(size=size))
    np.testing.assert_array_equal(np.sort(np.concatenate(near.groups)), np.arange(size))
    before = set()
    for number, group in enumerate(near.groups):
        earlier = near.earlier(number)
        assert len(group) <= neighbours.GROUP
        assert len(set(earlier) & before) == len(earlier) <= neighbours.NEIGHBOURS
        before |= set(group)
