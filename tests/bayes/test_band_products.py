"""Blocked band matrices, transforms in strips and variance maps, against plain forms of each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.lattice import Basis, Term, gaussian, sample_smoothed, smoothed
from brfp_radio.bayes.posterior.variance import variance_map
from brfp_radio.bayes.solvers.solver import Prior, condition

SHAPE = (150, 211)
SIGMAS, SEEDS = st.sampled_from([0, 0.6, 3.0, 21.0]), st.integers(0, 999)


def plainly_smoothed(image, sigma):
    for axis in (0, 1):
        image = ndimage.correlate1d(image, gaussian(sigma), axis, mode="constant")
    return image


@given(sigma=SIGMAS, seed=SEEDS)
def test_smoothing_at_any_rows_and_columns(sigma, seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(size=SHAPE)
    rows, columns = (np.unique(rng.integers(-9, side + 9, rng.integers(1, 99))) for side in SHAPE)
    expected = plainly_smoothed(np.pad(image, 9), sigma)[np.ix_(rows + 9, columns + 9)]
    actual = sample_smoothed(image, gaussian(sigma), rows, columns)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


@given(sigma=SIGMAS, seed=SEEDS)
def test_painting_and_smoothing_a_few_pixels(sigma, seed):
    rng = np.random.default_rng(seed)
    rows, columns = (rng.integers(0, side, 3) for side in SHAPE)
    fluxes, (spikes, painted) = rng.normal(size=3), np.zeros((2, *SHAPE))
    np.add.at(spikes, (rows, columns), fluxes)
    Term(sigma=sigma, rows=rows, columns=columns).add_to(painted, fluxes)
    np.testing.assert_allclose(painted, plainly_smoothed(spikes, sigma), atol=1e-12)
    np.testing.assert_allclose(smoothed(spikes, sigma), painted, atol=1e-12)


def test_convolving_in_strips():
    rng, (ny, nx) = np.random.default_rng(0), (301, 200)
    psf, sky = rng.normal(size=(2 * ny, 2 * nx)), rng.normal(size=(ny, nx))
    psf += np.roll(psf[::-1, ::-1], 1, axis=(0, 1))
    sky[:200] = 0
    expected = fft.irfft2(fft.rfft2(psf) * fft.rfft2(sky, psf.shape))[ny:, nx:]
    data = Convolution(dirty=sky, psf=psf)
    np.testing.assert_allclose(data.apply(sky), expected, atol=1e-9)
    np.testing.assert_allclose(data.scaled(3).apply(sky), 3 * expected, atol=1e-9)


@pytest.mark.parametrize("blur", [0, 3.0])
def test_variance_map_of_lattices_and_spikes(blur):
    rng = np.random.default_rng(1)
    terms = [Term(sigma=0, rows=np.array([50, 77, 100]), columns=np.array([60, 121, 150]))]
    for step in (5, 10, 15):
        rows, columns = np.mgrid[60:92:step, 60:150:step].reshape(2, -1)
        terms.append(Term(sigma=0.85 * step, rows=rows, columns=columns))
    basis = Basis(shape=SHAPE, terms=tuple(terms))
    prior = Prior(basis=basis, std=rng.uniform(1, 20, len(basis)))
    psf = np.zeros([2 * side for side in SHAPE])
    psf[SHAPE] = 100
    fit = condition(Convolution(dirty=np.zeros(SHAPE), psf=smoothed(psf, 4)), prior)
    roots = prior.std[:, None] * fit.factor.scatter(np.eye(len(basis)))
    variance = sum(smoothed(prior.basis.synthesise(root), blur) ** 2 for root in roots.T)
    window = np.s_[11:140, 30:187]
    std = np.sqrt(variance_map(fit, np.outer(gaussian(blur), gaussian(blur)), window))
    expected = np.sqrt(variance[window])
    error = np.abs(std - expected) / np.maximum(expected, np.quantile(expected, 0.9))
    # Faint tails count against a typical level, as the background term covers them.
    assert error.max() < 0.05
    assert np.quantile(error, 0.9) < 0.005
