"""The six properties that hold exactly, and the calibration of the intervals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from brfp_radio import pairs
from brfp_radio.pairs import Samples, SpectrumSamples
from tests.support.dense_pairs import complex_noise, dft_matrix

lengths = st.floats(0.5, 8)
kernels = st.one_of(
    st.builds(pairs.SquaredExponential, sigma=st.floats(0.5, 2), length=lengths),
    st.builds(pairs.Matern, sigma=st.floats(0.5, 2), length=lengths),
    st.builds(pairs.Periodic, sigma=st.just(1), period=st.floats(2, 9), smoothness=st.just(0.8)),
)
cases = given(kernel=kernels, n=st.integers(4, 33), seed=st.integers(0, 2**16))


def dft(signal):
    return np.fft.fft(signal, norm="ortho")


def partial_observations(n, rng, noise, spectral_noise):
    """Some samples, and some frequencies above zero, of nothing in particular."""
    times, bins = rng.choice(n, n // 4, replace=False), 1 + np.arange(n // 4)
    return (
        Samples(times, rng.normal(size=len(times)), noise),
        SpectrumSamples(bins / n, complex_noise(rng, len(bins)), spectral_noise),
    )


@cases
def test_complete_noiseless_data_give_the_dft_both_ways(kernel, n, seed):
    times, signal = np.arange(n), np.random.default_rng(seed).normal(size=n)
    for observed in Samples(times, signal, 0), SpectrumSamples(times / n, dft(signal), 0):
        posterior = pairs.reconstruct(observed, kernel=kernel, times=times)
        assert_allclose(posterior.mean, signal, atol=2e-5)
        assert_allclose(posterior.spectrum, dft(signal), atol=2e-5)
        assert_allclose([posterior.std, posterior.real_std, posterior.imag_std], 0, atol=1e-6)


@cases
def test_complete_noisy_samples_give_a_regularised_dft(kernel, n, seed):
    times, values = np.arange(n), np.random.default_rng(seed).normal(size=n)
    posterior = pairs.reconstruct(Samples(times, values, 0.5), kernel=kernel, mean=0)
    covariance = kernel(times[:, None] - times)
    smoothed = covariance @ np.linalg.solve(covariance + 0.25 * np.eye(n), values)
    assert_allclose(posterior.spectrum, dft(smoothed), atol=1e-6)
    assert np.linalg.norm(posterior.spectrum) < np.linalg.norm(dft(values))


@cases
def test_as_the_noise_grows_the_posterior_returns_to_the_prior(kernel, n, seed):
    prior, gaps = pairs.prior(np.arange(n), kernel, mean=2), []
    for noise in 1, 1e2, 1e6:
        observed = partial_observations(n, np.random.default_rng(seed), noise, noise)
        posterior = pairs.reconstruct(*observed, kernel=kernel, times=prior.times, mean=2)
        gaps.append(np.trace(prior.covariance() - posterior.covariance()))
    assert gaps[0] > gaps[1] > gaps[2]
    assert_allclose(posterior.spectrum, prior.spectrum, atol=1e-8)
    assert_allclose(
        posterior.covariance("real", "imag"), prior.covariance("real", "imag"), atol=1e-8
    )
    assert_allclose(posterior.std, prior.std, atol=1e-8)


@cases
def test_the_real_part_is_even_and_the_imaginary_part_odd(kernel, n, seed):
    value = complex_noise(np.random.default_rng(seed), 1)
    at_one = SpectrumSamples([1 / n], value, 0)
    posterior = pairs.reconstruct(at_one, kernel=kernel, times=np.arange(n))
    spectra = posterior.draws(3, seed).spectrum
    assert_allclose(spectra[:, -np.arange(n)], spectra.conj(), atol=1e-9)
    assert_allclose(posterior.spectrum[-1], value.conj()[0], atol=1e-5)


@cases
def test_conditioning_and_transforming_commute(kernel, n, seed):
    times = np.arange(n)
    samples, spectral = partial_observations(n, np.random.default_rng(seed), 0.3, 0.3)
    posterior = pairs.reconstruct(samples, spectral, kernel=kernel, times=times, mean=0)
    # Transform first: the prior of the whole stack (x, Re X, Im X), conditioned on its entries.
    waves = dft_matrix(times, times / n)
    stack = np.vstack([np.eye(n), waves.real, waves.imag])
    joint = stack @ kernel(times[:, None] - times) @ stack.T
    bins = np.rint(spectral.frequencies * n)
    seen = np.concatenate([samples.times, n + bins, 2 * n + bins]).astype(int)
    gain = joint[:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)] + 0.09 * np.eye(len(seen)))
    mean = gain @ np.concatenate([samples.values, spectral.values.real, spectral.values.imag])
    assert_allclose(posterior.spectrum, mean[n : 2 * n] + 1j * mean[2 * n :], atol=1e-6)
    variance = np.diag(joint - gain @ joint[seen]).reshape(3, n)
    stds = [posterior.std, posterior.real_std, posterior.imag_std]
    assert_allclose(np.square(stds), variance, atol=1e-6)


@cases
def test_a_noiseless_frequency_has_no_spread(kernel, n, seed):
    samples, spectral = partial_observations(n, np.random.default_rng(seed), 0.3, 0)
    posterior = pairs.reconstruct(samples, spectral, kernel=kernel, times=np.arange(n))
    seen = 1 + np.arange(n // 4)
    assert_allclose([posterior.real_std[seen], posterior.imag_std[seen]], 0, atol=1e-6)
    assert_allclose(posterior.draws(1, seed).spectrum[0, seen], spectral.values, atol=1e-4)
    assert posterior.real_std[0] > 1e-3


@pytest.mark.parametrize("level", [0.95, 0.5])
def test_intervals_cover_their_share_of_prior_draws(level):
    rng, times, runs = np.random.default_rng(1), np.arange(24.0), 300
    kernel, frequencies = pairs.Matern(sigma=1, length=3), np.linspace(0.01, 0.45, 8)
    truths = pairs.prior(times, kernel, frequencies=frequencies).draws(runs, rng)
    covered = []
    for signal, spectrum in zip(*truths, strict=True):
        posterior = pairs.reconstruct(
            Samples(times[::5], signal[::5] + 0.3 * rng.normal(size=5), 0.3),
            SpectrumSamples(frequencies[::3], spectrum[::3] + 0.2 * complex_noise(rng, 3), 0.2),
            **{"kernel": kernel, "times": times, "frequencies": frequencies, "mean": 0},
        )
        bands = [posterior.band(part, level) for part in ("signal", "real", "imag")]
        values = signal, spectrum.real, spectrum.imag, np.abs(spectrum) ** 2
        pairings = zip([*bands, posterior.power(level)], values, strict=True)
        covered.append([np.mean((band.low < x) & (x < band.high)) for band, x in pairings])
    error = np.std(covered, axis=0) / np.sqrt(runs)
    assert (np.abs(np.mean(covered, axis=0) - level) < 3 * error).all()
