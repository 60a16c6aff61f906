"""The adaptive prior on skies that are known. Fluxes are in units of the map noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from brfp_radio.bayes.data.likelihood import rough_residual
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.priors.adaptive import rounds
from brfp_radio.bayes.priors.adaptive.scales import scales_for
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.priors.tuning import Tuning
from brfp_radio.bayes.solvers.solver import Solver
from brfp_radio.inference.data_model import DataModel
from brfp_radio.inference.infer import infer
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support.skies import GRID, blob, observed

EMPTY = np.zeros(GRID.shape)
RADIUS = np.hypot(*(np.indices(GRID.shape) - 32))
RING = 8 * np.exp(-0.5 * ((RADIUS - 13) / 3) ** 2)


class Imaged:
    def __init__(self, chunk, **options):
        self.inference = infer(grid_chunks([chunk], GRID), **options)
        posterior = self.posterior = self.inference.posterior
        self.kernel = fit_beam(posterior.likelihood.stationary.psf, GRID.cell_rad).kernel(
            GRID.cell_rad
        )
        self.mean, self.flux = posterior.mean, posterior.mean.sum()
        self.image, self.std = posterior.smoothed_mean(self.kernel), posterior.std(self.kernel)
        self.flux_std = np.sqrt(posterior.covariance([EMPTY + 1])[0, 0])

    def covers(self, sky):
        """The share of the source at which the 95% interval holds the truth."""
        seen = convolved(sky, self.kernel)
        return (np.abs(self.image - seen) < 1.96 * self.std)[seen > 0.02 * seen.max()].mean()


def test_noise_alone_is_never_a_detection():
    for seed in range(20):
        imaged = Imaged(observed(EMPTY, seed))
        assert np.abs(imaged.image / imaged.std).max() < 5
        assert abs(imaged.flux) < 2 * imaged.flux_std


def test_a_source_of_eight_times_the_noise_is_found_with_its_flux():
    found = 0
    for seed in range(20):
        imaged = Imaged(observed(8 * blob(24, 37, 0), seed))
        peak, std = imaged.image[24, 37], imaged.std[24, 37]
        found += peak > 5 * std and abs(imaged.flux - 8) < 1.96 * imaged.flux_std
        # For a point, nothing estimates the peak better than the dirty image, whose noise is one.
        data = imaged.inference.likelihood.stationary
        dirty = data.dirty[imaged.posterior.window][24, 37] * data.noise**2
        assert (peak, std) == (pytest.approx(dirty, abs=0.6), pytest.approx(1, abs=0.15))
    assert found >= 17


@pytest.mark.parametrize(
    "emission", [EMPTY, 400 * blob(40, 40, 3), RING], ids=["alone", "blob", "ring"]
)
def test_absorption_is_recovered(emission):
    sky = emission - 40 * blob(29, 30, 1)
    imaged = Imaged(observed(sky))
    expected = convolved(sky, imaged.kernel)[29, 30]
    assert expected < -15
    assert imaged.image[29, 30] == pytest.approx(expected, abs=3 * imaged.std[29, 30])
    assert imaged.std[29, 30] < 2


def test_a_bright_point_is_as_sharp_as_a_pixel():
    imaged = Imaged(observed(2000 * blob(24, 37, 0)))
    assert imaged.mean[24, 37] > 0.9 * 2000
    assert imaged.flux == pytest.approx(2000, abs=2 * imaged.flux_std)


def test_a_resolved_source_gets_no_spike():
    sky = 500 * blob(30.4, 33.2, 2.5)
    assert Imaged(observed(sky)).mean.max() == pytest.approx(sky.max(), rel=0.15)


def test_a_faint_companion_enters_beside_a_bright_source():
    imaged = Imaged(observed(3000 * blob(32, 32, 2) + 9 * blob(16, 45, 0)))
    assert imaged.image[16, 45] == pytest.approx(9, abs=2.5)


def test_missing_short_baselines_leave_no_bowl_and_widen_the_flux():
    whole, cut = (Imaged(observed(RING, shortest=shortest)) for shortest in (0, 0.035))
    assert (cut.image / cut.std).min() > -3
    assert cut.flux_std > 3 * whole.flux_std
    assert cut.flux == pytest.approx(RING.sum(), abs=2.5 * cut.flux_std)


def test_a_model_that_cannot_fit_the_data_says_so(caplog):
    Imaged(observed(RING), noise_scale=1.0)
    assert not caplog.text
    Imaged(observed(20 * RING), noise_scale=1.0, solver=Solver(capacity=20))
    assert "The model leaves a residual" in caplog.text


def test_early_rounds_get_more_room_when_they_stall(monkeypatch, caplog):
    places = np.random.default_rng(0).uniform(4, 60, (25, 2))
    sky = sum(2000 * blob(row, column, 1.5) for row, column in places)
    monkeypatch.setattr(rounds, "CHEAP", 20)
    with caplog.at_level("DEBUG", rounds.__name__):
        imaged = Imaged(observed(sky), noise_scale=1.0, tuning=Tuning(growth=2.5))
    sizes = [each.args[2] for each in caplog.records if each.msg.startswith("round")]
    # The second stage would keep under a hundredth of the coefficients, however often it ran.
    assert sizes[1] < sizes[-1] / 100
    assert sizes[4] > sizes[-1] / 2
    assert np.abs(imaged.image - convolved(sky, imaged.kernel)).max() < 5


def test_error_bars_hold():
    runs = [Imaged(observed(RING, seed)) for seed in range(4)]
    assert 0.9 < np.mean([imaged.covers(RING) for imaged in runs]) < 0.99


def test_gain_errors_widen_the_error_bars_until_they_hold():
    imaged = Imaged(observed(RING, gain_error=0.1))
    assert imaged.inference.map_noise > 1.5
    assert imaged.covers(RING) > 0.9


def test_the_std_shows_no_lattice():
    posterior = Imaged(observed(5 * RING)).posterior
    bright = np.abs(RADIUS - 13) < 4.5
    relative = np.log(posterior.std())
    ripple = relative - ndimage.gaussian_filter(relative, 1)
    # The finest lattice has a step of two pixels, so a pixel lies in one of four places on it.
    places = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
    assert np.ptp([ripple[place][bright[place]].mean() for place in places]) < 0.02


@pytest.mark.parametrize("prior", ["adaptive", "stationary"])
def test_scales_of_weights_and_data_do_not_matter(prior):
    chunk = observed(RING + 60 * blob(55, 10, 0))
    plain = Imaged(chunk, prior=prior)
    np.testing.assert_array_equal(Imaged(chunk, prior=prior).mean, plain.mean)
    for weight, value in ((1e6, 1e-3), (1e-6, 1e3)):
        scaled = replace(chunk, weights=weight * chunk.weights, values=value * chunk.values)
        imaged = Imaged(scaled, prior=prior)
        np.testing.assert_allclose(imaged.mean / value, plain.mean, atol=1e-4 * plain.mean.max())
        np.testing.assert_allclose(imaged.std / value, plain.std, rtol=1e-3)


def test_the_noise_is_quieter_once_the_sky_is_fitted_and_only_then():
    measurement = grid_chunks([observed(RING)], GRID)
    data, fit = DataModel(measurement, None), infer(measurement).posterior.fit
    assert [data.refit(fit).is_quieter for _ in range(2)] == [True, False]


@pytest.mark.parametrize("peak", [30, 900, 1e6])
def test_a_rough_residual_is_right_to_a_thousandth_of_the_noise(peak):
    sky = peak * blob(30, 35, 0)
    measurement = grid_chunks([observed(sky)], GRID)
    data, sky = DataModel(measurement, 1.0).likelihood, np.pad(sky, 16)
    error = rough_residual(data, sky) - (data.dirty - data.apply(sky))
    assert np.abs(error).max() * data.stationary.noise < 1e-3


@pytest.mark.parametrize(("count", "expected"), [(3, 0.95), (600, 0.1)])
def test_only_many_weak_coefficients_speak_for_wider_scales(count, expected):
    likelihood = DataModel(grid_chunks([observed(RING)], GRID), 1.0).likelihood
    finest, wider, *_ = scales_for(Problem(likelihood=likelihood, field=GRID.shape, resolution=6))
    nodes = np.arange(finest.strength.size).reshape(finest.strength.shape) < count
    told = finest.train(nodes, np.full(count, 0.1), np.ones(count))
    wider.train(wider.strength < 0, np.zeros(0), np.zeros(0), told)
    np.testing.assert_allclose(wider.strength**2, expected, rtol=0.01)


def test_a_given_noise_scale_is_kept():
    inference = Imaged(observed(RING), noise_scale=3.0).inference
    assert list(inference.noise_scales.values()) == [3.0]
    assert inference.map_noise == pytest.approx(3)


def test_the_stationary_prior_finds_the_ring_and_the_noise():
    imaged = Imaged(observed(RING), prior="stationary")
    assert imaged.inference.map_noise == pytest.approx(1, rel=0.05)
    assert imaged.covers(RING) > 0.85
