"""The paper's formulas with every matrix written out, to check the library against."""

import numpy as np
from scipy.stats import multivariate_normal


def dft_matrix(times, frequencies):
    return np.exp(-2j * np.pi * np.outer(frequencies, times - times[0])) / np.sqrt(len(times))


def dft_matrix_2d(shape, centred):
    """Wᵀ ⊗ Wᵀ, for images flattened row by row."""
    axes = [np.arange(n) - centred * (n // 2) for n in shape]
    down, across = (np.exp(-2j * np.pi * np.outer(k, k) / len(k)) / np.sqrt(len(k)) for k in axes)
    return np.kron(down, across)


def kronecker_covariance(terms, shape):
    lags = [np.subtract.outer(np.arange(n), np.arange(n)) for n in shape]
    return sum(np.kron(term(lags[0]), term(lags[1])) / term(0) for term in terms)


def condition(mean, covariance, operator, values, noise):
    """The posterior's mean and covariance, and the log evidence."""
    system = operator @ covariance @ operator.T + noise
    gain = covariance @ operator.T @ np.linalg.inv(system)
    return (
        mean + gain @ (values - operator @ mean),
        covariance - gain @ operator @ covariance,
        multivariate_normal(operator @ mean, system).logpdf(values),
    )


def parts(transform):
    """The matrix that gives each part from the signal."""
    return {"signal": np.eye(transform.shape[1]), "real": transform.real, "imag": transform.imag}


def assert_matches(pair, mean, covariance, transform, atol=1e-6):
    """Every mean, standard deviation and covariance block of `pair`."""
    matrices = parts(transform)
    stds = {"signal": pair.std, "real": pair.real_std, "imag": pair.imag_std}
    for first, left in matrices.items():
        np.testing.assert_allclose(pair.band(first).mean.ravel(), left @ mean, atol=atol)
        variance = np.diag(left @ covariance @ left.T)
        np.testing.assert_allclose(stds[first].ravel() ** 2, variance, atol=atol)
        for second, right in matrices.items():
            block = left @ covariance @ right.T
            np.testing.assert_allclose(pair.covariance(first, second), block, atol=atol)


def complex_noise(rng, shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)
