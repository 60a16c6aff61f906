"""Ratios against the textbook's dense formulas."""

from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.ratios import fitting
from brfp_radio.bayes.ratios.field import SmoothLattice
from brfp_radio.bayes.ratios.fitting import RatioFitter, in_box
from brfp_radio.bayes.ratios.prior import Expectation, basis_for
from brfp_radio.bayes.ratios.storage import ratio_arrays, ratio_from
from brfp_radio.inference.response import likelihood_of
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support import skies

EXPECTED = Expectation(overall=0.5, by_source=0.2, by_scale=0.05, follows_brightness=True)
RESOLUTION = 6.0


@pytest.fixture(scope="module")
def case():
    sky = 3000 * skies.blob(28, 26, 5) + 300 * skies.blob(50, 48, 0)
    fraction = 0.1 * np.sin(np.arange(64) / 6)
    measurement = grid_chunks([skies.observed(sky * fraction)], skies.GRID)
    data = likelihood_of(measurement, {each.noise_group: 1.0 for each in measurement.exposures})
    return np.pad(sky, (len(data.dirty) - 64) // 2), data


def fitted(image, data, count=1):
    basis = basis_for(image, data.noise, RESOLUTION, EXPECTED)
    fitter = RatioFitter(image, basis, in_box(data, basis.box), 1.0, RESOLUTION)
    return fitter.fit([data.dirty] * count, EXPECTED)[0]


def test_the_posterior_is_the_textbooks(case, monkeypatch):
    image, data = case
    single = fitted(image, data)
    monkeypatch.setattr(fitting, "MOST_SINGLE", 0.0)
    ratio = fitted(image, data)
    errors, basis = ratio.errors, ratio.errors.basis
    members = np.zeros((len(errors.active), *image.shape))
    members[:, *basis.box] = basis.painted(errors.active, np.eye(len(members)))
    design = (image * members).reshape(len(members), -1)
    gram = design @ np.array([data.apply(image * each).ravel() for each in members]).T
    covariance = np.linalg.inv(gram + np.diag(1 / errors.variances[basis.family_of[errors.active]]))
    assert len(members) > 10
    slip = np.linalg.solve(errors.root, single.coefficients - ratio.coefficients)
    assert np.linalg.norm(slip) < 0.1
    np.testing.assert_allclose(errors.root @ errors.root.T, covariance, atol=1e-8)
    np.testing.assert_allclose(
        ratio.coefficients, covariance @ design @ data.dirty.ravel(), atol=1e-6
    )


def test_idle_members_would_change_little(case, monkeypatch):
    image, data = case
    ratio, kernel = fitted(image, data), skies.blob(32, 32, 2.5)[22:43, 22:43]
    monkeypatch.setattr(fitting, "LEAST_IMPORTANCE", 0.02)
    fuller = fitted(image, data)
    assert len(fuller.errors.active) > 1.5 * len(ratio.errors.active)
    change = convolved(image * (fuller.mean - ratio.mean), kernel)
    std, bright = (
        ratio.errors.variance(image, kernel) ** 0.5,
        image > 0.1 * np.sort(image, None)[-2],
    )
    assert np.abs(change[bright] / std[bright]).max() < 0.7


def test_maps_sums_and_draws_agree(case):
    image, data = case
    errors, kernel = fitted(image, data).errors, skies.blob(32, 32, 2.5)[22:43, 22:43]
    rng, places = np.random.default_rng(1), [(44, 42), (50, 36), (66, 64)]
    weights = np.zeros((3, *image.shape))
    for each, place in zip(weights, places, strict=True):
        each[place] = 1
        each[:] = image * convolved(each, kernel)
    exact = errors.covariance(weights).diagonal() ** 0.5
    drawn = np.std([np.tensordot(weights, errors.scatter(rng)) for _ in range(400)], axis=0)
    assert drawn == pytest.approx(exact, rel=0.12)
    assert [errors.variance(image, kernel)[at] ** 0.5 for at in places] == pytest.approx(
        exact, rel=0.15
    )


@pytest.mark.parametrize("step", [1.5, 3.7, 40.0])
def test_a_lattice_has_an_even_variance_and_its_own_adjoint(step):
    lattice, rng = SmoothLattice((30, 41), step), np.random.default_rng(0)
    members = lattice.synthesise(np.eye(len(lattice)))
    assert np.sum(members**2, axis=0) == pytest.approx(1, abs=0.04)
    image = rng.normal(size=lattice.shape)
    assert lattice.analyse(image) == pytest.approx(np.tensordot(members, image))


def test_a_stored_ratio_is_whole_and_a_damaged_one_is_refused(case):
    image, data = case
    ratio = fitted(image, replace(data, dirty=-data.dirty))
    arrays = ratio_arrays(ratio)
    loaded = ratio_from(arrays, image.shape)
    assert loaded.mean == pytest.approx(ratio.mean, abs=1e-6)
    assert loaded.errors.covariance([image]) == pytest.approx(
        ratio.errors.covariance([image]), 1e-3
    )
    for name in arrays:
        with pytest.raises((ValueError, LookupError)):
            ratio_from(arrays | {name: arrays[name][:-1]}, image.shape)
