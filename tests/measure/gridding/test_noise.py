"""The noise scale, on residuals whose true scale is known."""

from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.bayes.fourier import predict
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.points import points_of
from tests.support.skies import GRID, blob, observed

EMPTY = np.zeros(GRID.shape)


def sample_of(*chunks):
    sample = noise.BlockSample(GRID)
    for chunk in chunks:
        sample.add(points_of(chunk, GRID), chunk)
    return sample


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("scale", [1e-3, 1, 40])
def test_thermal_noise_gives_the_factor_on_the_weights(scale, has_times):
    chunk = observed(EMPTY)
    chunk = replace(chunk, values=scale * chunk.values, time_s=chunk.time_s if has_times else None)
    misfit = noise.misfit(sample_of(chunk).points, 0.0)
    assert noise.noise_scale([misfit]) == pytest.approx(scale, rel=0.05)


def test_errors_that_last_through_a_block_count_in_full():
    chunk = observed(EMPTY)
    repeats = [replace(chunk, uvw_m=chunk.uvw_m * stretch) for stretch in (1, 1.3, 1.6, 1.9)]
    misfit = noise.misfit(sample_of(*repeats).points, 0.0)
    assert misfit.point_chi2 / (2 * misfit.n_points) == pytest.approx(1, abs=0.1)
    assert noise.noise_scale([misfit]) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("gain_error", "low", "high"), [(0, 1, 1.03), (0.1, 1.3, 3)])
def test_only_gain_errors_are_worse_where_the_source_is_bright(gain_error, low, high):
    sky = 3000 * blob(30, 34, 4)
    points = sample_of(observed(sky, gain_error=gain_error)).points
    misfit = noise.misfit(points, predict(sky, GRID.cell_rad, points.u, points.v))
    assert low <= noise.excess_where_bright([misfit]) < high


def test_the_sample_is_bounded_and_does_not_depend_on_the_order(monkeypatch):
    monkeypatch.setattr(noise, "MAX_SAMPLE_POINTS", 500)
    chunks = [observed(EMPTY, seed) for seed in range(3)]
    forward, backward = sample_of(*chunks).points, sample_of(*reversed(chunks)).points
    assert 125 < len(forward) <= 500
    np.testing.assert_allclose(forward.weighted, backward.weighted)
    np.testing.assert_allclose(forward.weights, 3 * chunks[0].weights[0, 0])


def test_a_wide_sky_spends_few_of_its_parameters_on_the_blocks():
    """Each block crosses four cells, whose sky is unrelated. A fit takes a fifth of their noise."""
    rng, chunk = np.random.default_rng(0), observed(EMPTY)
    stretched = (replace(chunk, uvw_m=chunk.uvw_m * each) for each in (1, 1.3, 1.6, 1.9))
    points = sample_of(*stretched).points
    model, left = rng.normal(size=(2, len(points), 2)) @ [1, 1j] / np.sqrt(points.weights)
    fitted = replace(points, weighted=points.weights * (model + np.sqrt(0.8) * left))
    scale = noise.noise_scale([noise.misfit(fitted, model)], 0.2 * 2 * len(points))
    assert scale == pytest.approx(1, abs=0.03)
