import numpy as np
import pytest
from scipy.signal import fftconvolve

from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.clean import cycles as clean_module
from brfp_radio.clean import scales as clean_scales
from brfp_radio.clean.cycles import clean
from brfp_radio.clean.scales import Places, Scales
from brfp_radio.measure.beams.restoring import fit_beam

SHAPE = (81, 96)
COUNT = 1500
U, V = np.random.default_rng(3).normal(size=(2, COUNT)) * [[0.08], [0.06]]
PSF = sum_on_pixels(np.full(COUNT, 1 / COUNT), U, V, (162, 192), 1.0)
BEAM = fit_beam(PSF, 1.0)
ROWS, COLUMNS = np.indices(SHAPE)


def dirty_of(sky):
    return fftconvolve(sky, PSF)[81:162, 96:192]


def cleaned(sky, noise, seed=0, claimed=1.0):
    scatter = np.random.default_rng(seed).normal(size=(COUNT, 2)) @ [1, 1j]
    dirty = dirty_of(sky) + noise * sum_on_pixels(scatter / np.sqrt(COUNT), U, V, SHAPE, 1.0)

    def residual_of(model):
        return dirty if model is None else dirty - dirty_of(model)

    return clean(residual_of, PSF, BEAM.width_rad, claimed * noise)


def disc_and_point():
    sky = np.exp(-((ROWS - 45) ** 2 + (COLUMNS - 55) ** 2) / (2 * 6.0**2))
    sky /= sky.sum()
    sky[20, 25] = 0.2
    return sky


def error_at_the_beam(model, sky):
    return np.abs(fftconvolve(model - sky, BEAM.kernel(1.0), "same")).max()


@pytest.mark.parametrize("unit", [1.0, -1.0, 1e-20])
def test_emission_or_absorption_is_recovered_in_any_unit(unit):
    result = cleaned(unit * disc_and_point(), 1e-3 * abs(unit))
    assert result.converged
    assert result.model.sum() / unit == pytest.approx(1.2, rel=0.03)
    assert result.residual.std() / abs(unit) == pytest.approx(1e-3, rel=0.15)
    assert error_at_the_beam(result.model / unit, disc_and_point()) < 5e-3


@pytest.mark.parametrize("claimed", [1.0, 1 / clean_module.NOISE_LATITUDE])
def test_noise_is_left_alone(claimed):
    results = [cleaned(np.zeros(SHAPE), 1.0, seed, claimed) for seed in range(10)]
    assert sum(result.n_iterations == 0 for result in results) >= 9
    assert all(result.converged for result in results)


def test_emission_that_fills_the_field_is_not_taken_for_noise():
    sky = 4.0 * (np.random.default_rng(1).random(SHAPE) < 0.02)
    result = cleaned(sky, 1.0)
    assert cleaned(sky, 1.0, claimed=100).residual.std() > 2
    assert result.residual.std() < 1.25


def test_a_crowded_minor_cycle_reaches_the_same_sky(monkeypatch):
    monkeypatch.setattr(clean_module, "MAX_ACTIVE", 150)
    result = cleaned(disc_and_point(), 1e-3)
    assert result.converged
    assert error_at_the_beam(result.model, disc_and_point()) < 5e-3


def test_a_psf_that_does_not_fit_the_data_cannot_run_away():
    dirty = dirty_of(disc_and_point())
    result = clean(lambda m: dirty - (0 if m is None else 9 * dirty_of(m)), PSF, 5.0, 1e-3)
    assert not result.converged
    assert np.abs(result.residual).max() <= np.abs(dirty).max()


def test_tabulated_responses_match_rendering_and_convolving():
    scales = Scales(SHAPE, PSF, BEAM.width_rad)
    everywhere = [np.ones(shape, bool) for shape in scales.lattice_shapes]
    places = Places.where(everywhere, scales.heights(np.zeros(SHAPE)))
    response_to = scales.responses(places)
    assert places.scale.max() >= 3
    for scale in range(places.scale.max() + 1):
        own = np.flatnonzero(places.scale == scale)
        place = own[len(own) // 3 + 4]
        sky = scales.render(places, 1.0 * (np.arange(len(places.scale)) == place))
        slow = Places.where(everywhere, scales.heights(dirty_of(sky))).height
        np.testing.assert_allclose(response_to(place), slow, atol=0.02)


def test_wide_components_out_of_reach_wait_for_a_later_cycle(monkeypatch):
    monkeypatch.setattr(clean_scales, "MAX_REACH", 20)
    scales = clean_scales.Scales(SHAPE, PSF, 4.0)
    heights = [np.ones(shape) for shape in scales.lattice_shapes]
    heights[0][15, 15] = 2
    places = clean_scales.Places.where([each > 0 for each in heights], heights)
    before, after = (np.bincount(each.scale) for each in (places, scales.coupled(places)))
    assert after[0] == before[0]
    assert 0 < after[-1] < before[-1] / 3
