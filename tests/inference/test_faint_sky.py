"""Emission around the threshold of detection. Fluxes are in units of the map noise."""

import numpy as np
import pytest

from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.priors.tuning import Tuning
from brfp_radio.inference.infer import infer
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support.skies import GRID, blob, observed

WIDE = GRID.resized(128, 128)


def posterior_of(sky, seed=0, grid=GRID, **options):
    inference = infer(grid_chunks([observed(sky, seed, grid=grid)], grid), **options)
    beam = fit_beam(inference.likelihood.stationary.psf, grid.cell_rad)
    return inference.posterior, beam.kernel(grid.cell_rad)


def test_sources_under_the_threshold_get_their_share_of_the_mean_and_the_error():
    rng = np.random.default_rng(0)
    fluxes = np.append(np.full(8, 12.0), rng.uniform(1.5, 4, 20))
    sky = sum(flux * blob(*rng.integers(8, 120, 2), 0, WIDE) for flux in fluxes)
    posterior, kernel = posterior_of(sky, grid=WIDE)
    truth, image = convolved(sky, kernel), posterior.smoothed_mean(kernel)
    fitted = convolved(posterior.fit.image, kernel)[posterior.window]
    assert np.sum((image - truth) ** 2) < 0.9 * np.sum((fitted - truth) ** 2)
    faint = (truth > 1) & (truth < 4)
    assert np.mean((np.abs(image - truth) < 1.96 * posterior.std(kernel))[faint]) > 0.8


def test_noise_alone_seldom_gets_any_flux():
    means = [posterior_of(np.zeros(GRID.shape), seed)[0].mean for seed in range(12)]
    assert sum(each.any() for each in means) <= 2


def test_a_mask_lowers_the_threshold():
    mask = np.hypot(*(np.indices(GRID.shape) - 32)) < 4
    sky, wary = 3.5 * blob(32, 32, 0), Tuning(false_alarms=0.01)
    plain, masked = (
        sum(
            posterior_of(sky, seed, mask=given, tuning=wary)[0].mean[mask].sum()
            for seed in range(10)
        )
        for given in (None, mask)
    )
    assert masked > max(1.5 * plain, 10)


@pytest.mark.parametrize("flux", [30, 3000])
def test_draws_scatter_as_the_error_maps_say(flux):
    sky = flux * (0.7 * blob(32.3, 31.6, 0.6) + 0.3 * blob(36, 34, 1.5) + blob(26, 24, 5))
    posterior, kernel = posterior_of(sky)
    draws = np.array(list(posterior.draws(300, np.random.default_rng(0))))
    inner = np.s_[12:-12, 12:-12]
    at_beam = np.std([convolved(each, kernel) for each in draws], axis=0) / posterior.std(kernel)
    for ratio in (at_beam[inner], draws.std(axis=0) / posterior.std()):
        assert np.median(ratio) == pytest.approx(1, abs=0.03)
        assert np.abs(ratio - 1).max() < 0.22
