"""The Kronecker solver against the paper's formulas, with every matrix written out."""

import numpy as np
import pytest
from scipy.signal import convolve2d
from scipy.stats import multivariate_normal

from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.lattice import Basis, Term, gaussian, smoothed
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.variance import variance_map
from brfp_radio.bayes.priors.stationary import stationary_prior
from brfp_radio.bayes.solvers.solver import Prior, condition

CANVAS, FIELD = (33, 38), (17, 20)


def fourier_rows(frequencies, shape):
    offsets = np.indices(shape).reshape(2, -1) - np.array(shape)[:, None] // 2
    return 2 * np.pi * frequencies @ offsets


def written_out(basis):
    """Φ, one Gaussian at a time."""
    columns = []
    for term in basis.terms:
        profile, reach = gaussian(term.sigma), len(gaussian(term.sigma)) // 2
        for row, column in zip(term.rows, term.columns, strict=True):
            image = np.zeros(basis.shape)
            patch = np.s_[row - reach : row + reach + 1, column - reach : column + reach + 1]
            image[patch] = np.outer(profile, profile)
            columns.append(image.ravel())
    return np.transpose(columns)


def scattered_prior(rng):
    terms = tuple(
        Term(sigma=sigma, rows=rng.integers(12, 21, count), columns=rng.integers(12, 26, count))
        for sigma, count in ((0, 5), (1.1, 90), (2.7, 12))
    )
    return Prior(basis=Basis(shape=CANVAS, terms=terms), std=rng.uniform(0.1, 2, 107))


class Textbook:
    """Y = A x + noise, with x ~ N(0, Σ)."""

    def __init__(self, prior, rng):
        frequencies, variance = rng.normal(0, 0.1, (60, 2)), rng.uniform(0.5, 2, 60)
        phase = fourier_rows(frequencies, CANVAS)
        design, noise = np.vstack([np.cos(phase), np.sin(phase)]), np.tile(variance, 2)
        root = written_out(prior.basis) * prior.std
        data = design @ root @ rng.normal(size=len(prior.std)) + rng.normal(0, np.sqrt(noise))
        sigma = root @ root.T
        total = design @ sigma @ design.T + np.diag(noise)
        gain = np.linalg.solve(total, design @ sigma).T
        self.mean = (gain @ data).reshape(CANVAS)
        self.covariance = sigma - gain @ design @ sigma
        self.log_evidence = multivariate_normal(cov=total).logpdf(data)
        self.log_evidence -= multivariate_normal(cov=np.diag(noise)).logpdf(data)

        doubled = (2 * CANVAS[0], 2 * CANVAS[1])
        psf = (1 / variance) @ np.cos(fourier_rows(frequencies, doubled))
        dirty = (data / noise) @ design
        likelihood = Convolution(dirty=dirty.reshape(CANVAS), psf=psf.reshape(doubled))
        self.posterior = SkyPosterior(shape=FIELD, fit=condition(likelihood, prior))


@pytest.fixture(scope="module", params=["stationary", "scattered"])
def book(request):
    rng = np.random.default_rng(0)
    if request.param == "stationary":
        return Textbook(stationary_prior(CANVAS, FIELD, 1.7, 0.05), rng)
    return Textbook(scattered_prior(rng), rng)


def test_mean_and_evidence(book):
    np.testing.assert_allclose(book.posterior.canvas_mean, book.mean, atol=1e-9)
    assert book.posterior.fit.log_evidence == pytest.approx(book.log_evidence, rel=1e-8)


def test_standard_deviation_of_the_pixels(book):
    fit, window = book.posterior.fit, book.posterior.window
    exact = np.sqrt(book.covariance.diagonal().reshape(CANVAS)[window])
    ours = np.sqrt(variance_map(fit, np.ones((1, 1)), window))
    np.testing.assert_allclose(ours, exact, rtol=0.01, atol=1e-3 * exact.max())
    np.testing.assert_allclose(book.posterior.std(), exact, rtol=0.1, atol=1e-3 * exact.max())


def test_the_image_at_a_tilted_beam(book):
    y, x = np.indices((15, 15)) - 7
    kernel = np.exp(-(x**2 + x * y + y**2) / 6)
    pixels = np.eye(np.prod(CANVAS)).reshape(-1, *CANVAS)
    window = book.posterior.window
    blur = np.array([convolve2d(each, kernel, "same")[window].ravel() for each in pixels]).T
    exact = np.sqrt(np.einsum("ij,ij->i", blur @ book.covariance, blur)).reshape(FIELD)
    np.testing.assert_allclose(book.posterior.std(kernel), exact, atol=0.01 * exact.max())
    mean = (blur @ book.mean.ravel()).reshape(FIELD)
    np.testing.assert_allclose(book.posterior.smoothed_mean(kernel), mean, atol=1e-8)


def test_covariance_of_sums_and_scatter_of_draws(book):
    rng = np.random.default_rng(1)
    weights = [np.ones(FIELD), rng.random(FIELD) > 0.5]
    rows = np.zeros((2, *CANVAS))
    rows[(slice(None), *book.posterior.window)] = weights
    exact = rows.reshape(2, -1) @ book.covariance @ rows.reshape(2, -1).T
    np.testing.assert_allclose(book.posterior.covariance(weights), exact, rtol=1e-7)
    totals = [draw.sum() for draw in book.posterior.draws(800, rng)]
    assert np.std(totals) == pytest.approx(np.sqrt(exact[0, 0]), rel=0.1)


def test_one_even_lattice_is_the_squared_exponential_kernel():
    sigma, amplitude = 1.7, 0.05
    prior = stationary_prior((61, 61), (30, 30), sigma, amplitude)
    root = written_out(prior.basis) * prior.std
    for row, column in ((30, 30), (31, 29)):
        y, x = np.indices((61, 61)) - np.array([row, column])[:, None, None]
        kernel = amplitude**2 * np.exp(-(x**2 + y**2) / (4 * sigma**2))
        covariance = (root @ root[61 * row + column]).reshape(61, 61)
        np.testing.assert_allclose(covariance, kernel, atol=0.005 * amplitude**2)


@pytest.mark.parametrize("shape", [(20, 31), (400, 350)], ids=["dense band", "sparse band"])
def test_smoothing_is_a_convolution(shape):
    image, profile = np.random.default_rng(2).normal(size=shape), gaussian(1.2)
    expected = convolve2d(image, np.outer(profile, profile), "same")
    np.testing.assert_allclose(smoothed(image, 1.2), expected, atol=1e-12)
