"""Fourier sums on a coarser grid, against direct ones."""

import numpy as np
import pytest

from brfp_radio.bayes.coarse import coarse_grid, highest_frequency
from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.fourier import add_cosines, predict, sum_on_pixels
from brfp_radio.bayes.lattice import centre_of, on_canvas

CASES = [((320, 320), 0.1), ((245, 400), 0.17), ((441, 405), 0.03), ((864, 810), 0.01)]


def samples(highest, seed=0):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-highest, highest, (2, 60))
    u[0], v[1] = highest, -highest
    return u, v, rng.uniform(0.5, 2, len(u))


def waves(shape, u, v):
    rows, columns = (np.arange(side) - side // 2 for side in shape)
    return np.exp(2j * np.pi * np.outer(v, rows)), np.exp(-2j * np.pi * np.outer(u, columns))


def psf_of(shape, u, v, weights):
    down, across = waves([2 * side for side in shape], u, v)
    return (down.T * weights @ across).real


@pytest.mark.parametrize(("shape", "highest"), CASES)
def test_sums_either_way_are_the_direct_ones(shape, highest):
    assert coarse_grid(shape, highest, 1e-9).step > 1
    (u, v, weights), rng = samples(highest), np.random.default_rng(1)
    sky, values = rng.normal(size=shape), rng.normal(size=(len(u), 2)) @ [1, 1j]
    down, across = waves(shape, u, v)
    seen = np.sum(down @ sky * across, axis=1)
    np.testing.assert_allclose(predict(sky, 1.0, u, v), seen, atol=1e-7 * abs(seen).max())
    image = (down.T.conj() * values @ across.conj()).real
    np.testing.assert_allclose(sum_on_pixels(values, u, v, shape, 1.0), image, atol=2e-6)
    add_cosines(psf := np.zeros([2 * side for side in shape]), weights, u, v, 1.0)
    np.testing.assert_allclose(psf, psf_of(shape, u, v, weights), atol=2e-8 * weights.sum())


@pytest.mark.parametrize(("shape", "highest"), [*CASES, ((360, 441), 0.25), ((200, 200), 0.45)])
def test_a_convolution_in_single_precision_is_the_direct_one(shape, highest):
    u, v, weights = samples(highest)
    data = Convolution(dirty=np.zeros(shape), psf=psf_of(shape, u, v, weights))
    assert highest <= highest_frequency(data.psf, 1e-6) < highest + 4 / min(shape)
    field = tuple(round(side / 1.375) for side in shape)
    sky = on_canvas(np.random.default_rng(2).normal(size=field), shape)
    down, across = waves(shape, u, v)
    direct = (down.T.conj() * (weights * np.sum(down @ sky * across, axis=1)) @ across.conj()).real
    found = data.scaled(3.0).apply(sky.astype(np.float32))
    errors = abs(found / 3 - direct) / abs(direct).max()
    assert found.dtype == np.float32
    assert errors[centre_of(shape, field)].max() < 5e-6
    assert errors.max() < 1e-4


def test_one_light_sample_keeps_the_grid_fine():
    u, v, weights = samples(0.05)
    u[2], weights[2] = 0.4, 1e-5 * weights.sum()
    highest = highest_frequency(psf_of((300, 300), u, v, weights), 1e-6)
    assert coarse_grid((300, 300), highest, 1e-6) is None


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_weights_of_both_signs_may_leave_the_psf_no_peak(precision):
    (u, v, _), shape = samples(0.1), (40, 40)
    psf = psf_of(shape, u, v, np.resize([1.0, -1.0], len(u)))
    data, point = Convolution(dirty=np.zeros(shape), psf=psf), on_canvas(np.ones((1, 1)), shape)
    assert psf[shape] == 0
    for factor in (1.0, 1e-20):
        found = data.scaled(factor).apply(point.astype(precision))
        np.testing.assert_allclose(found / factor, psf[centre_of(psf.shape, shape)], atol=1e-4)
