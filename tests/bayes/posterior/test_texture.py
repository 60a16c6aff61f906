import numpy as np
import pytest

from brfp_radio.bayes.lattice import gaussian
from brfp_radio.bayes.posterior.texture import VARIANCE_SHARE, Texture
from brfp_radio.bayes.priors.stationary import stationary_prior

CANVAS, MIDDLE = (80, 80), np.s_[30:50, 30:50]
TEXTURE = Texture(stationary_prior(CANVAS, (50, 50), sigma=2.0, amplitude=3.0))


def test_variance_covariance_and_draws_agree():
    variance = TEXTURE.variance(np.ones((1, 1)))
    assert variance[MIDDLE].mean() == pytest.approx(VARIANCE_SHARE * 3.0**2, rel=0.02)
    pixel = np.zeros(CANVAS)
    pixel[40, 41] = 1
    assert TEXTURE.covariance_times(pixel)[40, 41] == pytest.approx(variance[40, 41])
    rng = np.random.default_rng(0)
    draws = [TEXTURE.scatter(rng)[MIDDLE] for _ in range(100)]
    assert np.var(draws) == pytest.approx(variance[MIDDLE].mean(), rel=0.05)


def test_it_all_but_vanishes_at_the_beam():
    beam = np.outer(gaussian(3.2), gaussian(3.2))
    assert TEXTURE.variance(beam).max() < 0.01 * TEXTURE.variance(np.ones((1, 1))).max()
