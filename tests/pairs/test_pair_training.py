import numpy as np
import pytest
from numpy.testing import assert_allclose

from brfp_radio import pairs
from brfp_radio.pairs import Matern, Periodic, Samples, SpectrumSamples, SquaredExponential
from brfp_radio.pairs.evidence import Evidence, Hyperparameters
from brfp_radio.pairs.images.grid import PixelGrid
from brfp_radio.pairs.images.observations import assemble_image
from brfp_radio.pairs.series.assembly import assemble
from tests.support.dense_pairs import complex_noise


def series_design(rng):
    observations = [
        Samples(rng.uniform(0, 9, 7), rng.normal(size=7)),
        SpectrumSamples([0.1, 0.23], complex_noise(rng, 2)),
        Samples([1, 2, 3], [0.5], 0.2, matrix=[[1, 2, 1]]),
    ]
    return assemble(observations, np.arange(10.0), None)[0]


def image_design(rng):
    observations = [
        pairs.Pixels(rng.random((5, 6)) < 0.4, rng.normal(size=(5, 6))),
        pairs.UVSamples(rng.random((5, 6)) < 0.6, complex_noise(rng, (5, 6))),
    ]
    return assemble_image(observations, PixelGrid((5, 6), centred=True), None)


@pytest.mark.parametrize("make", [series_design, image_design])
def test_the_evidences_gradient_matches_finite_differences(make):
    design = make(np.random.default_rng(0))
    kernel = (Matern() + SquaredExponential()) * Periodic()
    values = np.array([1.2, 2, 0.7, 1.5, 0.9, 3.3, 1.1, 0.3, 0.5])

    def evidence(step):
        moved = values * np.exp(step)
        return Evidence(design, Hyperparameters(kernel._with(moved[:7]), moved[7:]))

    slopes = [(evidence(step).log - evidence(-step).log) / 2e-5 for step in 1e-5 * np.eye(9)]
    assert_allclose(evidence(0).gradient(), slopes, rtol=1e-5, atol=1e-6)


def test_training_recovers_the_model_that_made_the_data():
    rng = np.random.default_rng(2)
    times, truth = rng.uniform(0, 200, 600), SquaredExponential(sigma=3, length=2)
    values = pairs.prior(times, truth, mean=50).draws(1, rng).signal[0] + rng.normal(0, 0.4, 600)
    fit = pairs.reconstruct(Samples(times, values), times=[0]).fit
    assert (fit.kernel.sigma, fit.kernel.length) == pytest.approx((3, 2), rel=0.2)
    assert fit.noise[0] == pytest.approx(0.4, rel=0.1)
    assert fit.mean == pytest.approx(50, abs=1.5)
    at_truth = pairs.reconstruct(Samples(times, values, 0.4), kernel=truth, times=[0], mean=50)
    assert fit.log_evidence > at_truth.fit.log_evidence


@pytest.mark.parametrize(
    ("time_unit", "value_unit", "epoch"), [(1, 1, 0), (1e-6, 1e9, 0), (1, 1e-12, 2.46e6)]
)
def test_a_period_is_found_in_any_units_when_a_harmonic_is_stronger(time_unit, value_unit, epoch):
    rng = np.random.default_rng(3)
    times = rng.uniform(0, 40, 90)
    phase = 2 * np.pi * times / 2.7
    values = np.sin(phase) + 2 * np.cos(2 * phase) + rng.normal(0, 0.3, 90)
    samples = Samples(epoch + times * time_unit, values * value_unit)
    fit = pairs.reconstruct(samples, kernel=Periodic()).fit
    assert fit.kernel.period / time_unit == pytest.approx(2.7, rel=0.003)
    assert fit.noise[0] / value_unit == pytest.approx(0.3, rel=0.2)


def test_given_parameters_stay_and_the_rest_are_trained():
    times = np.arange(40.0)
    kernel = Periodic(period=7) * SquaredExponential(length=100)
    fit = pairs.reconstruct(
        Samples(times, 1e6 * np.sin(2 * np.pi * times / 7), 1e4), kernel=kernel
    ).fit
    assert (fit.kernel.left.period, fit.kernel.right.length, fit.noise) == (7, 100, (None,))
    assert 3e5 < np.sqrt(fit.kernel(0)) < 1e7


def test_the_data_choose_among_kernels():
    rng, times = np.random.default_rng(4), np.arange(150.0)
    choice = [SquaredExponential(), Matern(nu=0.5), Periodic()]
    for values, expected in [
        (np.cumsum(rng.normal(size=150)), Matern),
        (np.sin(times) + rng.normal(0, 0.3, 150), Periodic),
    ]:
        assert type(pairs.reconstruct(Samples(times, values), kernel=choice).fit.kernel) is expected


def test_a_spectrum_alone_trains_the_kernel():
    rng = np.random.default_rng(5)
    prior = pairs.prior(np.arange(200), SquaredExponential(sigma=2, length=3))
    values = prior.draws(1, rng).spectrum[0, 1:80] + 0.05 * complex_noise(rng, 79)
    fit = pairs.reconstruct(SpectrumSamples(prior.frequencies[1:80], values), times=prior.times).fit
    assert (fit.kernel.length, fit.noise[0]) == pytest.approx((3, 0.05), rel=0.2)


@pytest.mark.parametrize("level", [0, 7.5])
@pytest.mark.parametrize("kernel", [SquaredExponential(), pairs.QuasiPeriodic()])
def test_constant_data_give_a_constant(level, kernel):
    posterior = pairs.reconstruct(Samples(np.arange(12), np.full(12, level)), kernel=kernel)
    assert_allclose(posterior.mean, level, atol=1e-9)
    assert posterior.std.max() < 1e-3
