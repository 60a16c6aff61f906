"""The likelihood with nuisance parameters integrated out, against direct sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brfp_radio.bayes.data import nuisance, waves
from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.data.mosaic import Mosaic, View
from brfp_radio.bayes.data.nuisance import FourierSums, Marginal
from brfp_radio.bayes.data.storage import likelihood_arrays, likelihood_from
from brfp_radio.bayes.lattice import Basis, Term

SHAPE, COUNT = (30, 37), 5


@pytest.fixture
def sums():
    rng = np.random.default_rng(0)
    u, v, real, imaginary = rng.uniform(-0.3, 0.3, (4, 200))
    first, second = rng.integers(0, COUNT, (2, 200))
    return FourierSums(
        u=u, v=v, amplitudes=real + 1j * imaginary, first=first, second=second, count=COUNT
    )


@pytest.fixture
def basis():
    rows, columns = (each.ravel() for each in np.meshgrid([8, 11, 17, 20], [9, 13, 25]))
    terms = (
        Term(sigma=1.5, rows=rows, columns=columns),
        Term(sigma=0, rows=rows[:1], columns=columns[:1]),
    )
    return Basis(shape=SHAPE, terms=terms)


def as_matrix(sums):
    """Row index grows northward and column index westward."""
    rows, columns = np.indices(SHAPE).reshape(2, -1) - np.array(SHAPE)[:, None] // 2
    waves = sums.amplitudes[:, None] * np.exp(
        2j * np.pi * (np.outer(sums.v, rows) - np.outer(sums.u, columns))
    )
    return np.eye(COUNT)[sums.first].T @ waves + np.eye(COUNT)[sums.second].T @ waves.conj()


def images_of(basis):
    return np.array([basis.synthesise(each).ravel() for each in np.eye(len(basis))]).T


@pytest.mark.parametrize(
    "costs", [(0, 1), (1, 0), (1e9, 1e9)], ids=["transforms", "rows times columns", "one by one"]
)
def test_responses_match_a_direct_sum(sums, basis, monkeypatch, costs):
    for module in (nuisance, waves):
        monkeypatch.setattr(module, "costs_of", lambda sides, n_waves: costs)
    assert_allclose(sums.responses(basis), as_matrix(sums) @ images_of(basis), atol=1e-4)


def test_a_mosaics_responses_are_exact_however_its_gains_vary(sums, basis, monkeypatch):
    monkeypatch.setattr(nuisance, "IMAGES_AT_ONCE", 2)
    rng, views = np.random.default_rng(1), []
    for corner, sides in (((0, 0), (25, 30)), ((6, 11), (24, 25))):
        data = Convolution(dirty=np.zeros(sides), psf=np.ones(2 * np.array(sides)))
        gain = np.pad(rng.random((sides[0] - 5, sides[1] - 6)), ((1, 4), (5, 1)))
        views.append(View(corner=corner, gain=gain, data=data, narrow_sigma=1.0))
    mosaic = Mosaic(envelope=np.ones(SHAPE), views=tuple(views), precisions=(1.0, 1.0))
    modes = rng.normal(size=(4, 2 * COUNT))
    marginal = Marginal(data=mosaic, sums=(sums, sums), modes=modes, values=np.zeros(4))
    direct = [marginal.measure(image.reshape(SHAPE)) for image in images_of(basis).T]
    assert_allclose(marginal.responses(basis).T, direct, atol=1e-4)
    assert_allclose(marginal.responses(basis, np.float64).T, direct, atol=1e-6)


def test_the_marginal_is_the_data_less_a_low_rank_term(sums, basis):
    rng = np.random.default_rng(1)
    psf = np.zeros((60, 74))
    psf[SHAPE] = 3.0
    data = Convolution(dirty=rng.normal(size=SHAPE), psf=psf)
    modes, values, sky = rng.normal(size=(4, 2 * COUNT)), rng.normal(size=4), rng.normal(size=SHAPE)
    marginal = Marginal(data=data, sums=(sums,), modes=modes, values=values)
    dense = modes @ np.vstack([as_matrix(sums).real, as_matrix(sums).imag])
    precision, images = 3 * np.eye(sky.size) - dense.T @ dense, images_of(basis)
    for each in (marginal, likelihood_from(likelihood_arrays(marginal))):
        assert_allclose(each.dirty.ravel(), data.dirty.ravel() - values @ dense, atol=1e-5)
        assert_allclose(each.apply(sky).ravel(), precision @ sky.ravel(), atol=1e-2)
        assert_allclose(
            np.triu(each.gram(basis)), np.triu(images.T @ precision @ images), atol=2e-3
        )
