import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, toeplitz
from scipy.stats import ncx2

from brfp_radio import pairs
from brfp_radio.errors import InputError
from brfp_radio.pairs import Samples, SpectrumSamples
from brfp_radio.pairs.marginals import Spread, power_band
from tests.support.dense_pairs import assert_matches, complex_noise, condition, dft_matrix

KERNEL = pairs.Matern(sigma=1.3, length=2) + pairs.Periodic(sigma=0.5, period=3, smoothness=1)
TIMES = np.arange(8.0)


def test_the_prior_has_the_papers_blocks():
    prior = pairs.prior(TIMES, KERNEL, mean=np.sin)
    waves = dft_matrix(TIMES, np.fft.fftfreq(8))
    assert_matches(prior, np.sin(TIMES), KERNEL(TIMES[:, None] - TIMES), waves)


def test_maps_correlated_noise_and_uneven_axes_match_the_dense_formulas():
    rng = np.random.default_rng(0)
    times, frequencies = np.sort(rng.uniform(5, 15, 14)), rng.uniform(-1, 1, 9)
    blur, mixing = rng.random((3, 6)), complex_noise(rng, (2, 4))
    red, waves = 0.2 * toeplitz(0.6 ** np.arange(4)), dft_matrix(times, frequencies)
    values, spectral = rng.normal(size=10), complex_noise(rng, 6)
    posterior = pairs.reconstruct(
        Samples(times[:6], values[:3], [0.1, 0.2, 0], matrix=blur),
        Samples(times[[9, 7, 7]], values[3:6], 0.3),
        Samples(times[10:], values[6:], covariance=red),
        SpectrumSamples(frequencies[:4], spectral[:2], 0.4, matrix=mixing),
        SpectrumSamples(frequencies[5:], spectral[2:], covariance=red),
        **{"kernel": KERNEL, "times": times, "frequencies": frequencies, "mean": np.sin},
    )
    eye, rows = np.eye(14), np.vstack([mixing @ waves[:4], waves[5:]])
    operator = np.vstack([blur @ eye[:6], eye[[9, 7, 7]], eye[10:], rows.real, rows.imag])
    noise = block_diag(np.diag([0.01, 0.04, 0, 0.09, 0.09, 0.09]), red, *[0.16, 0.16, red] * 2)
    stacked = np.concatenate([values, spectral.real, spectral.imag])
    mean, covariance, evidence = condition(
        np.sin(times), KERNEL(times[:, None] - times), operator, stacked, noise
    )
    assert_matches(posterior, mean, covariance, waves)
    assert posterior.fit.log_evidence == pytest.approx(evidence)


def test_samples_need_not_lie_on_the_times():
    observed, values = np.array([0.3, 2.9, 11.0]), np.array([1.0, -1, 2])
    posterior = pairs.reconstruct(
        Samples(observed, values, 0.1), kernel=KERNEL, times=TIMES, mean=0
    )
    weights = np.linalg.solve(KERNEL(observed[:, None] - observed) + 0.01 * np.eye(3), values)
    assert_allclose(posterior.mean, KERNEL(TIMES[:, None] - observed) @ weights, atol=1e-7)


def test_draws_have_the_posteriors_moments_and_power():
    posterior = pairs.reconstruct(Samples([1, 4, 6], [2, -1, 1], 0.3), kernel=KERNEL, times=TIMES)
    signals, spectra = posterior.draws(40_000, seed=0)
    assert_allclose(spectra, np.fft.fft(signals, norm="ortho"), atol=1e-10)
    assert_allclose(np.cov(signals.T), posterior.covariance(), atol=0.02)
    power, band = np.abs(spectra) ** 2, posterior.power(0.9)
    assert_allclose(power.mean(axis=0), band.mean, rtol=0.03)
    assert_allclose([(power < band.low).mean(0), (power > band.high).mean(0)], 0.05, atol=0.007)
    assert_allclose(posterior.draws(2, seed=5).signal, posterior.draws(2, seed=5).signal)


def test_the_power_band_of_a_round_gaussian_is_a_noncentral_chi_square():
    means, ones = np.array([0.01, 1, 3j, -20]), np.ones(4)
    band = power_band(means, Spread(real=ones, imag=ones, cross=0 * ones), 0.95)
    shares = ncx2(2, np.abs(means) ** 2).cdf([band.low, band.high])
    assert_allclose(shares, np.outer([0.025, 0.975], ones), atol=0.002)


@pytest.mark.parametrize(
    ("observed", "expected"),
    [
        ([9, 3, 4, 7], np.arange(3, 10)),
        (np.round(np.arange(900) / 30, 4), np.linspace(0, 29.9667, 900)),
        ([0, 1, np.pi], np.linspace(0, np.pi, 256)),
    ],
)
def test_default_times_follow_the_samples_lattice_if_they_have_one(observed, expected):
    samples = Samples(observed, np.sin(observed), 1)
    assert_allclose(pairs.reconstruct(samples, kernel=KERNEL).times, expected)


def test_redundant_noiseless_values_are_accepted_when_they_agree():
    signal, frequencies = np.cos(TIMES), np.linspace(-0.5, 0.5, 40)
    posterior = pairs.reconstruct(
        Samples([1, 1, 2], signal[[1, 1, 2]], 0),
        SpectrumSamples(frequencies, dft_matrix(TIMES, frequencies) @ signal, 0),
        **{"kernel": KERNEL, "times": TIMES},
    )
    assert_allclose(posterior.mean, signal, atol=1e-8)


def test_a_spectrum_that_barely_feels_the_mean_does_not_train_it(caplog):
    rounded = SpectrumSamples([0.125001, 0.249999], [1 + 1j, 2], 0.1)
    posterior = pairs.reconstruct(rounded, kernel=KERNEL, times=TIMES)
    assert posterior.fit.mean == 0
    assert "do not measure the signal's average" in caplog.text


def test_a_mean_may_be_an_array_at_the_times():
    samples = Samples([0.5, 3.2], [1, 2], 0.3)
    by_array, by_function = (solve(samples, mean=mean) for mean in (2 * TIMES, lambda t: 2 * t))
    assert_allclose(by_array.mean, by_function.mean)


def test_the_callers_arrays_are_copied():
    values = np.ones(3)
    samples = Samples([0, 1, 2], values, 0.1)
    values[:] = np.nan
    assert_allclose(pairs.reconstruct(samples, kernel=KERNEL).mean, 1)


def solve(*observations, **options):
    return pairs.reconstruct(*observations, **{"kernel": KERNEL, "times": TIMES, **options})


THREE = Samples([0, 1, 2], [1, 2, 3], 0.1)
MASKED = np.ma.masked_array([1, 2], [False, True])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Samples([0, 1], [1, np.nan]), "values must be finite.*index 1"),
        (lambda: Samples([0, 1], MASKED), "values must be finite.*index 1"),
        (lambda: Samples([np.inf, 1], [1, 2]), "times must be finite"),
        (lambda: Samples([0, 1, 2], [1, 2]), "3 times but 2 values"),
        (lambda: Samples([], []), "one or more"),
        (lambda: Samples([0, 1], [1j, 2]), "only a spectrum may be complex"),
        (lambda: Samples(np.array([0, 1], "M8[s]"), [1, 2]), "convert dates"),
        (lambda: Samples([0, 1], ["a", "b"]), "array of numbers"),
        (lambda: Samples([0, 1], [1, 2], -0.1), "cannot be negative"),
        (lambda: Samples([0, 1], [1, 2], [1, 1, 1]), "each of the 2 values"),
        (lambda: Samples([0, 1], [1, 2], 1, covariance=np.eye(2)), "not both"),
        (lambda: Samples([0, 1], [1, 2], covariance=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: Samples([0, 1], [1, 2], covariance=[[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: Samples([0, 1], [1], matrix=np.eye(2)), r"\(1, 2\), got \(2, 2\)"),
        (lambda: solve(Samples([0, 1], [0], 0, matrix=[[0, 0]])), "matrix is zero"),
        (
            lambda: solve(Samples([1, 2, 1], [5, 0, 6], 0)),
            "time 1 has two noiseless values, 5 and 6",
        ),
        (lambda: solve(SpectrumSamples([0.25, -0.25], [1j, 1j], 0)), "contradict"),
        (lambda: solve(Samples(TIMES, TIMES, 0), SpectrumSamples([0], [1], 0)), "contradict"),
        (lambda: solve(Samples([1, 1], [5, 6], 1e-12)), "singular"),
        (lambda: solve(SpectrumSamples([0.1], [1], 1), times=None), "need `times`"),
        (lambda: solve(Samples([1, 1], [1, 2], 1), times=None), "all at one time"),
        (lambda: solve(Samples([0, 1], [1, 2])), "at least 3"),
        (lambda: solve(Samples(np.arange(5000), np.zeros(5000))), "limit is 4,096"),
        (lambda: solve(), "got nothing"),
        (lambda: solve(TIMES, TIMES), "got ndarray, ndarray"),
        (lambda: solve(THREE, kernel="se"), "kernel must be"),
        (lambda: solve(THREE, mean=[1, 2]), "one for each of the 8 times"),
        (lambda: solve(THREE).power(95), "between 0 and 1"),
        (lambda: solve(THREE).covariance("phase"), "a part is"),
        (lambda: solve(THREE).draws(0), "one or more"),
        (lambda: pairs.prior(TIMES, pairs.Periodic()), "has no sigma"),
    ],
)
def test_bad_input_names_the_cause(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
