"""Grains against their covariance, written out."""

import numpy as np
import pytest
from scipy.signal import convolve2d

from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.bayes.lattice import gaussian
from brfp_radio.bayes.posterior.grain import Grain

CANVAS = (20, 23)
BEAM = np.outer(gaussian(1.2), gaussian(0.9)[np.r_[0, :9, 0]])


def as_matrix(kernel, shape=CANVAS):
    pixels = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([convolve2d(each, kernel, "same").ravel() for each in pixels]).T


def psf_of(samples, side):
    u, v = np.random.default_rng(0).normal(0, 0.07, (2, samples))
    return sum_on_pixels(np.ones(samples, complex), u, v, (2 * side, 2 * side), 1.0) / samples


def test_maps_sums_and_draws_have_one_covariance():
    rng = np.random.default_rng(1)
    power = np.zeros(CANVAS)
    power[7:13, 7:16] = 10 ** rng.uniform(-3, 0, (6, 9))
    grain = Grain(power=power, stamp=np.outer([1, -2, 4, -2, 1], gaussian(0.5)))
    root = as_matrix(grain.stamp) * np.sqrt(power.ravel())
    weights = rng.normal(size=CANVAS)
    exact = root @ (weights.ravel() @ root)
    np.testing.assert_allclose(grain.covariance_times(weights).ravel(), exact, atol=1e-12)
    at_beam = np.sum((as_matrix(BEAM) @ root) ** 2, axis=1)
    np.testing.assert_allclose(grain.variance(BEAM).ravel(), at_beam, atol=1e-12)
    sums = [np.vdot(weights, grain.scatter(rng)) for _ in range(2000)]
    assert np.var(sums) == pytest.approx(weights.ravel() @ exact, rel=0.1)


@pytest.mark.parametrize("power", [0.01, 0.3, 3.0])
def test_a_conditioned_grain_has_the_error_of_the_dense_posterior(power):
    side, sigma = 36, 1.4
    psf, shape = psf_of(20_000, side), (side, side)
    rows, columns = (at[:, None] - at + side for at in np.indices(shape).reshape(2, -1))
    root = as_matrix(np.outer(gaussian(sigma), gaussian(sigma)), shape) * np.sqrt(power)
    precision = np.eye(side**2) + root.T @ psf[rows, columns] @ root
    probe = np.zeros(shape)
    probe[13:24, 13:24] = BEAM
    seen = probe.ravel() @ root
    ours = Grain.conditioned(np.full(shape, power), sigma, psf, 5.4).variance(BEAM)[18, 18]
    assert ours == pytest.approx(seen @ np.linalg.solve(precision, seen), rel=0.06)
