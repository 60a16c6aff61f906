"""A single dish's noise and its correlation, measured with and without emission."""

import numpy as np
import pytest
from scipy import ndimage

from brfp_radio.bayes.lattice import FWHM_PER_SIGMA
from brfp_radio.measure.dish.noise import measure_noise


def image_of(beam, share, peak, seed=0):
    """Noise of unit rms over twelve beams, under a cloud of two beams."""
    side, sigma = 12 * beam, beam / FWHM_PER_SIGMA
    white = np.random.default_rng(seed).normal(size=(side, side))
    noise = ndimage.gaussian_filter(white, share * sigma, mode="wrap", truncate=8)
    radius = np.hypot(*(np.indices(white.shape) - side / 2))
    return noise / noise.std() + peak * np.exp(-0.5 * (radius / (2 * sigma)) ** 2)


@pytest.mark.parametrize("beam", [3, 9])
@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize(("peak", "floor"), [(0, 0), (300, 0), (300, 50)])
def test_the_noise_is_found_under_emission(beam, share, peak, floor):
    image = image_of(beam, share, peak) + floor
    image[:4, :7] = np.nan
    noise, found = measure_noise(image, np.array([beam, beam]))
    assert noise == pytest.approx(1, rel=0.3)
    # Smoothing by under half a pixel is as good as none.
    assert found == pytest.approx(share, abs=0.4 if beam == 3 and not share else 0.15)


def test_a_given_correlation_is_kept():
    assert measure_noise(image_of(9, 1, 0), np.array([9, 9]), 1.0) == pytest.approx((1, 1), rel=0.2)


def test_a_few_pixels_tell_nothing():
    assert measure_noise(np.ones((5, 5)), np.array([3, 3])) is None
