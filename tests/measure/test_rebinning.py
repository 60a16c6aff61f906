import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.measure.rebinning import ContinuumFit, Spectra, overlaps, rebinned, ties_of


def noise(weights, rows, seed=0):
    weights = np.repeat(np.asarray(weights, np.float32)[:, None], rows, axis=1)
    values = np.random.default_rng(seed).normal(size=(*weights.shape, 2)).view(complex)[..., 0]
    scale = np.divide(1, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)
    return Spectra(values=(values * scale).astype(np.complex64), weights=weights)


@given(st.floats(-3, 3), st.floats(0.2, 3), st.sampled_from([-1, 1]))
def test_overlaps_match_a_fine_comb(offset, width, sign):
    centres = 4 + offset + sign * width * np.arange(-5, 5)
    comb = centres[:, None] + width * (np.arange(2000) + 0.5 - 1000) / 2000
    slow = (np.rint(comb) == np.arange(8)[:, None, None]).mean(axis=2) * max(width, 1)
    fast = overlaps(centres, np.full(10, width), 8, nearest=False).toarray()
    np.testing.assert_allclose(fast, slow, atol=0.012)


@given(st.floats(-1, 1), st.floats(0.2, 1))
def test_nearest_uses_each_sample_once(offset, width):
    shares = overlaps(3 + offset + width * np.arange(6), np.full(6, width), 12, nearest=True)
    assert set(shares.data) == {1}
    assert (shares.sum(axis=0) == 1).all()


@pytest.mark.parametrize(("offset", "width"), [(0, 1), (0.3, 1), (0.5, 1), (0.1, 0.4), (0.2, 2)])
def test_weights_state_the_noise(offset, width):
    spectra = noise([1, 4, 0.5, 0, 2, 2, 9, 1, 1, 3], 20_000)
    moved = rebinned(
        spectra, overlaps(offset + width * np.arange(10), np.full(10, width), 4, False)
    )
    used = moved.weights[:, 0] > 0
    assert used.sum() >= 3
    chi2 = (moved.weights * np.abs(moved.values) ** 2).mean(axis=1) / 2
    np.testing.assert_allclose(chi2[used], 1, atol=0.03)


def test_a_flagged_channel_blanks_one_channel_after_a_shift():
    shares = overlaps(0.3 + np.arange(6), np.ones(6), 6, nearest=False)
    moved = rebinned(noise([1, 1, 0, 1, 1, 1], 1), shares)
    assert (moved.weights[:, 0] > 0).tolist() == [True, True, False, True, True, True]


@pytest.mark.parametrize("order", [0, 1, 2])
def test_continuum_fit_matches_polyfit_and_states_its_variance(order):
    spectra, hertz = noise([1, 2, 0, 3, 1, 1, 1, 1, 5, 2], 20_000), 230e9 + 1e6 * np.arange(10)
    free = np.isin(np.arange(10), [0, 1, 2, 3, 8, 9])
    fit = ContinuumFit(spectra, hertz, free, order)
    fitted, place = spectra.values - fit.remainder.values, np.arange(10)
    slow = np.polyfit(
        place[free], spectra.values[free, 0], order, w=spectra.weights[free, 0] ** 0.5
    )
    np.testing.assert_allclose(fitted[:, 0], np.polyval(slow, place), atol=1e-5)
    pairs = overlaps(np.arange(10) / 2 - 0.25, np.full(10, 0.5), 5, nearest=False)
    measured = fitted.reshape(5, 2, -1).mean(axis=1).real.var(axis=1)
    np.testing.assert_allclose(fit.variance(pairs)[:, 0], measured, rtol=0.04)


def test_a_row_without_enough_line_free_channels_is_left_out():
    spectra = noise(np.ones(5), 2)
    spectra.weights[0, 1] = 0
    fit = ContinuumFit(spectra, np.arange(5.0), np.array([1, 0, 0, 0, 1], bool), 1)
    assert fit.remainder.weights.any(axis=0).tolist() == [True, False]


@pytest.mark.parametrize("width", [0.4, 0.9, 1.7])
def test_weights_follow_correlated_channels_exactly(width):
    numbers = np.array([0, 1, 2, 3, 5, 6, 7, 10, 11])
    weights = np.random.default_rng(0).uniform(1, 3, (9, 1)).astype(np.float32)
    shares = overlaps(0.3 + width * np.arange(9), np.full(9, width), 3, nearest=False)
    moved = rebinned(
        Spectra(values=0j * weights, weights=weights), shares, ties_of(numbers, [0.6, 0.2])
    )
    mixing = shares.toarray() * weights.T
    mixing /= mixing.sum(axis=1, keepdims=True)
    tie = np.array([1, 0.6, 0.2, 0])[np.minimum(np.abs(numbers - numbers[:, None]), 3)]
    variance = np.diag(mixing @ (tie / np.sqrt(weights * weights.T)) @ mixing.T)
    used = moved.weights[:, 0] > 0
    np.testing.assert_allclose(1 / moved.weights[used, 0], variance[used], rtol=1e-5)
