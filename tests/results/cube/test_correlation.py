import numpy as np
import pytest
from scipy.linalg import toeplitz

from brfp_radio.results.cube.correlation import Correlation, correlation_by_lag
from brfp_radio.workflows.cube.notices import named


def test_error_of_a_sum_matches_the_dense_covariance():
    stds = np.random.default_rng(0).uniform(1, 2, (7, 3))
    stds[2] = np.nan
    known = np.nan_to_num(stds)
    banded = Correlation(by_lag=[0.6, 0.2], common=np.zeros(7))
    dense = np.einsum("ip,ij,jp->p", known, toeplitz([1, 0.6, 0.2, 0, 0, 0, 0]), known)
    np.testing.assert_allclose(banded.std_of_sum(stds) ** 2, dense)
    common = Correlation(by_lag=[], common=np.full(7, 0.3))
    dense = np.einsum("ip,ij,jp->p", known, 0.3 + 0.7 * np.eye(7), known)
    np.testing.assert_allclose(common.std_of_sum(stds) ** 2, dense)


def test_hanning_smoothing_is_measured():
    white = np.random.default_rng(0).normal(size=(22, 50, 50))
    planes = white[:-2] + 2 * white[1:-1] + white[2:]
    planes[5] = np.nan
    assert correlation_by_lag(planes, 3) == pytest.approx([2 / 3, 1 / 6, 0], abs=0.02)


@pytest.mark.parametrize("by_lag", [[], [0.5], [2 / 3, 1 / 6, 0.0]])
def test_gains_and_taps_match_the_dense_covariance(by_lag):
    sizes, common = np.random.default_rng(0).uniform(0.1, 0.9, (2, 7))
    own, shared = np.sqrt(1 - common), np.sqrt(common)
    banded = toeplitz(np.pad([1, *by_lag], (0, 6 - len(by_lag))))
    dense = np.outer(own, own) * banded + np.outer(shared, shared)
    correlation = Correlation(by_lag=by_lag, common=common)
    gains = correlation.gains(sizes)
    assert gains @ sizes**2 == pytest.approx(sizes @ dense @ sizes)
    assert gains.sum() >= dense.sum()
    again = np.correlate(correlation.taps, correlation.taps, "same")[len(by_lag) :]
    assert again == pytest.approx([1, *by_lag], abs=0.05)


def test_channels_are_named_in_ranges():
    assert named([4]) == "Channel 4"
    assert named([0, 1, 2, 7]) == "Channels 0~2, 7"
    assert named(range(0, 20, 2)).endswith("14 and 2 more")
