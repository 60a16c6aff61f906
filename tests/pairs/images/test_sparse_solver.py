"""The sparse solver for large images, against the dense one at sizes that both can take."""

import logging
import pickle
from unittest.mock import patch

import numpy as np
import pytest

from brfp_radio import pairs
from brfp_radio.pairs import Pixels, SquaredExponential, UVSamples
from brfp_radio.pairs.images import choice, sparse_model
from brfp_radio.pairs.images import pair as image_pair
from brfp_radio.pairs.images import solvers as image_solvers
from tests.support import dense_pairs as dense

KERNEL = SquaredExponential(sigma=1, length=3)
SHAPE = (36, 45)


def observed(pixels=0.0, cells=0.0, noise=0.01, kernel=KERNEL, shape=SHAPE, centred=False):
    """Observations of these fractions of a draw's pixels and uv cells."""
    rng = np.random.default_rng(0)
    (image,), (spectrum,) = pairs.image_prior(shape, kernel, centred=centred).draws(1, rng)
    noisy = (
        image + noise * rng.normal(size=shape),
        spectrum + noise * dense.complex_noise(rng, shape),
    )
    kinds = zip((Pixels, UVSamples), (pixels, cells), noisy, strict=True)
    return [kind(rng.random(shape) < seen, values, noise) for kind, seen, values in kinds if seen]


@pytest.fixture
def both_ways(monkeypatch):
    """Return the dense posterior and the sparse one, whose mean must be the same and come soon."""

    def solve(observations, kernel=KERNEL, steps=25, **options):
        exact = pairs.reconstruct_image(*observations, kernel=kernel, mean=0, **options)
        monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
        monkeypatch.setattr(choice, "QUICK_STEPS", (1, 1))
        for limit in ("MAX_ITERATIONS", "NOISELESS_ITERATIONS"):
            monkeypatch.setattr(image_solvers, limit, steps)
        large = pairs.reconstruct_image(*observations, kernel=kernel, mean=0, **options)
        assert (exact.solver, exact.std_error, exact.spectrum_std_error) == ("dense Cholesky", 0, 0)
        assert "sparse Cholesky" in large.solver
        assert (np.abs(large.mean - exact.mean) <= 1e-3 * exact.std + 1e-8 * kernel(0) ** 0.5).all()
        return exact, large

    return solve


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("kernel", "seen", "noise"),
    [
        (KERNEL, 0.2, 0.01),
        (KERNEL, 0.2, 1e-4),
        (KERNEL, 0.9, 0.01),
        (KERNEL, 0.03, 1.0),
        (KERNEL, 0.3, np.geomspace(1e-3, 1, SHAPE[1]) * np.ones(SHAPE)),
        (SquaredExponential(sigma=1e-5, length=0.5), 0.5, 1e-6),
        (SquaredExponential(sigma=300, length=1.4), 0.3, 3.0),
        (SquaredExponential(sigma=1, length=60), 0.5, 0.01),
        (KERNEL + SquaredExponential(sigma=3, length=10), 0.2, 0.01),
        (KERNEL * SquaredExponential(sigma=2, length=4), 0.2, 0.01),
    ],
    ids=lambda each: "uneven" if isinstance(each, np.ndarray) else str(each),
)
def test_pixels_give_standard_deviations_within_one_per_cent(both_ways, kernel, seen, noise):
    exact, large = both_ways(observed(seen, 0, noise, kernel), kernel)
    errors = large.std / exact.std - 1
    assert np.abs(errors).max() < 0.01
    assert rms(errors) < large.std_error < 0.003


@pytest.mark.parametrize(
    ("shape", "length", "seen", "noise"),
    [((1, 500), 2, 0.9, 0.03), ((500, 1), 2, 0.7, 0.001), (SHAPE, 1.8, 0.5, 0.03)],
)
def test_the_stated_error_holds_on_the_coarsest_lattices(both_ways, shape, length, seen, noise):
    kernel = SquaredExponential(sigma=1, length=length)
    exact, large = both_ways(observed(seen, 0, noise, kernel, shape), kernel)
    errors = large.std / exact.std - 1
    assert np.abs(errors).max() < 0.01
    assert rms(errors) < large.std_error


def test_noiseless_pixels_with_gaps_are_met_exactly(both_ways):
    (pixels,) = observed(0.2, noise=0)
    exact, large = both_ways([pixels])
    assert not large.std[pixels.mask].any()
    np.testing.assert_allclose(large.std[~pixels.mask], exact.std[~pixels.mask], rtol=0.01)


def test_tiles_give_the_standard_deviations_of_the_whole(both_ways, monkeypatch):
    kernel = SquaredExponential(sigma=1, length=2)
    monkeypatch.setattr(sparse_model, "MOST_INVERTED", 2e5)
    exact, large = both_ways(observed(0.3, kernel=kernel, shape=(30, 100)), kernel)
    np.testing.assert_allclose(large.std, exact.std, rtol=0.01)
    assert large.draws(1, seed=0).signal.shape == (1, 30, 100)


def test_a_kernel_that_spans_the_image_is_inverted_only_once(both_ways, monkeypatch):
    kernel = KERNEL + SquaredExponential(sigma=3, length=20)
    monkeypatch.setattr(sparse_model, "MOST_INVERTED", 1e4)
    exact, large = both_ways(observed(0.3, kernel=kernel), kernel)
    with patch.object(sparse_model, "_variance", wraps=sparse_model._variance) as inversion:
        np.testing.assert_allclose(large.std, exact.std, rtol=0.01)
    assert inversion.call_count == 1


@pytest.mark.parametrize(
    ("pixels", "cells", "noise", "centred"),
    [
        (0.2, 0, 0.01, False),
        (0, 0.2, 0.01, False),
        (0, 0.2, 1e-4, True),
        (0.03, 0.2, 0.01, True),
        (0.3, 0.02, 0.01, False),
    ],
)
def test_each_library_agrees_with_the_dense_solver(
    both_ways, each_library, caplog, pixels, cells, noise, centred
):
    with caplog.at_level(logging.INFO, "brfp_radio"):
        exact, large = both_ways(observed(pixels, cells, noise, centred=centred), centred=centred)
    assert each_library in large.solver
    assert large.solver in caplog.text
    assert rms(large.std / exact.std - 1) < min(1.25 * large.std_error, 0.04)
    # A few modes at the edges set most of the spectrum's errors, so these hardly average out.
    assert rms(large.real_std / exact.real_std - 1) < 2 * large.spectrum_std_error


def test_the_factors_draws_converge_to_the_exact_spectrum(both_ways, monkeypatch):
    monkeypatch.setattr(choice, "MANY_DRAWS", 20_000)
    exact, large = both_ways(observed(0.2, shape=(16, 20)))
    np.testing.assert_allclose(large.real_std, exact.real_std, rtol=0.02)


def test_a_sum_of_kernels_is_solved_from_uv_cells(both_ways):
    kernel = KERNEL + SquaredExponential(sigma=3, length=25)
    both_ways(observed(0.03, 0.2, kernel=kernel), kernel, steps=40)


def test_data_that_leave_little_unseen_need_no_factor(monkeypatch):
    monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
    large = pairs.reconstruct_image(*observed(0.9, 0.9), kernel=KERNEL)
    assert (large.solver, large.std_error) == ("conjugate gradients", 1 / 32)


def test_a_complete_image_is_factored_only_for_its_standard_deviations(monkeypatch):
    observations = observed(1.0)
    exact = pairs.reconstruct_image(*observations, kernel=KERNEL, mean=0)
    monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
    with patch.object(sparse_model, "SparseCholesky", side_effect=AssertionError):
        large = pairs.reconstruct_image(*observations, kernel=KERNEL, mean=0)
    assert (np.abs(large.mean - exact.mean) < 1e-3 * exact.std).all()
    np.testing.assert_allclose(large.std, exact.std, rtol=0.01)


def test_a_complete_noiseless_image_is_never_factored(monkeypatch):
    monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
    monkeypatch.delattr(sparse_model, "SparseCholesky")
    large = pairs.reconstruct_image(*observed(1.0, noise=0), kernel=KERNEL, mean=0)
    assert large.std.max() < 1e-5


def test_a_factor_that_would_not_fit_is_done_without(monkeypatch, caplog):
    monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
    monkeypatch.setattr(choice, "usable_memory", lambda: 1e3)
    assert pairs.reconstruct_image(*observed(0.2), kernel=KERNEL).solver == "conjugate gradients"
    assert "more than is free" in caplog.text


@pytest.mark.parametrize(("pixels", "cells"), [(0.2, 0), (0, 0.2), (0.03, 0.2)])
def test_a_posterior_can_be_pickled(both_ways, each_library, pixels, cells):
    _, large = both_ways(observed(pixels, cells, shape=(16, 20)))
    copy = pickle.loads(pickle.dumps(large))
    np.testing.assert_allclose(copy.draws(2, seed=0).signal, large.draws(2, seed=0).signal)


def test_a_posterior_with_no_factor_can_be_pickled(monkeypatch):
    monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)
    kernel = pairs.Matern(sigma=1, length=3)
    large = pairs.reconstruct_image(*observed(cells=0.2, shape=(16, 20)), kernel=kernel)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(large)).std, large.std)
