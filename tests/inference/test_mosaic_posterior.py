"""Mosaics and single dishes against a dense solver that is built from direct Fourier sums."""

from types import SimpleNamespace

import numpy as np
import pytest

from brfp_radio.bayes.data.storage import likelihood_arrays, likelihood_from
from brfp_radio.bayes.fourier import predict
from brfp_radio.bayes.lattice import Basis, Term, centre_of
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.bayes.solvers.solver import Prior, condition
from brfp_radio.inference.infer import infer
from brfp_radio.inference.response import response_of
from brfp_radio.inference.short_spacings import open_short_spacings
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.dish import samples as single_dish
from brfp_radio.measure.gridding.grid_choice import grid_for_pointings
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.settings.short_spacings import ShortSpacingSettings
from tests.support import mosaics
from tests.support.mosaics import FREQUENCY_HZ, GRID, OPTIONS, Array, blob
from tests.support.observing import opened

SKY = blob(1.0, 2, 1, 5.0) + blob(0.3, -6, 4, 1.8) + blob(0.1, 9.6, -4.8, 0)
ARRAYS = (Array(), Array(pointings=((0, 4),), dish_m=7.0, radius_m=14.0, antennas=7, noise_jy=0.04))
DISH_NOISE, DISH_SIDE, DISH_CELL = 0.02, 12, 8.0


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Two 12 m pointings and a 7 m one, gridded, with the textbook's whitened design matrix."""
    folder = tmp_path_factory.mktemp("dense")
    paths = [folder / f"{index}.ms" for index in range(len(ARRAYS))]
    values = [array.observe(path, SKY) for array, path in zip(ARRAYS, paths, strict=True)]
    observation = opened(paths, phasecenter=OPTIONS["phasecenter"])
    grid = grid_for_pointings(
        observation.uvw_sample, observation.pointings, FREQUENCY_HZ, GRID.cell_rad, GRID.shape
    )
    measurement = grid_chunks(observation.chunks(), grid)
    vectors, design, data = mosaics.directions(measurement.canvas), [], []
    for array, scans in zip(ARRAYS, values, strict=True):
        for (centre, _, uvw_m), scan in zip(array.scans(), scans, strict=True):
            design.append(array.response(centre, uvw_m, vectors) / array.noise_jy)
            data.append(scan[:, 0] / array.noise_jy)
    design, data = np.vstack(design), np.concatenate(data)
    return SimpleNamespace(
        folder=folder,
        observation=observation,
        measurement=measurement,
        design=np.vstack([design.real, design.imag]),
        data=np.concatenate([data.real, data.imag]),
    )


def inferred(scene, **settings):
    band = SpectralAxis(first_hz=FREQUENCY_HZ, step_hz=1e6)
    grid = scene.measurement.grid
    (spacings,) = open_short_spacings(
        ShortSpacingSettings(**settings), scene.observation, grid, band
    )
    return infer(scene.measurement, noise_scale=1.0, spacings=spacings).posterior


@pytest.fixture(scope="module")
def mosaic(scene):
    return inferred(scene)


def assert_is_textbook(posterior, design, data, within_std, within_share):
    assert_solves(solver_for("dense"), posterior, design, data, within_std, within_share)
    assert_solves(solver_for("sparse"), posterior, design, data, within_std, within_share=0.08)


def assert_solves(solver, posterior, design, data, within_std, within_share):
    """Condition the trained prior both ways. `design` acts on the true sky."""
    prior, likelihood = posterior.fit.prior, posterior.likelihood
    ours = SkyPosterior(shape=GRID.shape, fit=condition(likelihood, prior, solver))
    images = np.array([prior.basis.synthesise(each) for each in np.diag(prior.std)])
    whitened = design @ (images / likelihood.fourier.envelope).reshape(len(images), -1).T
    covariance = np.linalg.inv(np.eye(len(images)) + whitened.T @ whitened)
    on_field = images[(slice(None), *ours.window)].reshape(len(images), -1)
    mean = data @ whitened @ covariance @ on_field
    std = np.sqrt(np.sum(on_field * (covariance @ on_field), axis=0))
    source = (0.02 * np.sort(SKY, axis=None)[-2] < SKY).ravel()
    assert np.abs((ours.mean.ravel() - mean) / std)[source].max() < within_std
    # The padding keeps the lattice's ripple, which the map for a bare pixel smooths out.
    our_std = ours.std(np.pad([[1.0]], 1)).ravel()
    np.testing.assert_allclose(our_std[source], std[source], rtol=within_share)
    total = on_field.sum(axis=1)
    flux_variance = ours.covariance([np.ones(GRID.shape)])[0, 0]
    assert flux_variance == pytest.approx(total @ covariance @ total, rel=2 * within_share)


def test_a_mosaic_of_two_arrays_has_the_dense_posterior(scene, mosaic):
    assert_is_textbook(mosaic, scene.design, scene.data, within_std=0.05, within_share=0.03)


def test_a_single_dish_and_a_total_flux_give_the_dense_posterior(scene, monkeypatch):
    # The textbook knows no errors of the beam, and no sky beyond the model.
    for name in ("BEAM_ERROR", "WHITE_SHARE", "OUTSIDE_CONTRAST"):
        monkeypatch.setattr(single_dish, name, 0.0)
    monkeypatch.setattr(single_dish, "REACH_BEAMS", 3.0)
    path, canvas = scene.folder / "dish.fits", scene.measurement.canvas
    pixels = mosaics.write_dish(path, SKY, DISH_NOISE, DISH_SIDE, DISH_CELL)
    posterior = inferred(
        scene,
        single_dish=str(path),
        single_dish_noise=f"{DISH_NOISE}Jy/beam",
        single_dish_correlation="none",
        total_flux="1.45Jy",
        total_flux_error="0.05Jy",
    )
    dish = mosaics.dish_response(mosaics.dish_header(DISH_SIDE, DISH_CELL), DISH_SIDE, canvas)
    beam = np.zeros(canvas.shape)
    window = centre_of(canvas.shape, GRID.shape)
    beam[window] = posterior.likelihood.fourier.envelope[window]
    dish, counted = dish * (beam > 0.1).ravel(), beam > 0.2
    design = np.vstack([scene.design, dish / DISH_NOISE, counted.ravel() / 0.05])
    data = np.concatenate([scene.data, pixels.ravel() / DISH_NOISE, [1.45 / 0.05]])
    assert_is_textbook(posterior, design, data, within_std=0.05, within_share=0.03)

    arrays = likelihood_arrays(posterior.likelihood)
    restored, basis = likelihood_from(arrays), posterior.fit.prior.basis
    assert all(each.dtype.kind in "if" for each in arrays.values())
    np.testing.assert_array_equal(restored.dirty, posterior.likelihood.dirty)
    np.testing.assert_allclose(restored.gram(basis), posterior.likelihood.gram(basis), rtol=1e-9)


def test_the_operator_is_the_direct_one(scene, mosaic):
    likelihood = mosaic.likelihood
    design = scene.design / likelihood.envelope.ravel()
    sky = np.zeros(likelihood.envelope.shape)
    sky[mosaic.window] = np.random.default_rng(0).normal(size=GRID.shape)
    # Only the beams' cut at 1% parts the two.
    seen = (likelihood.envelope > 0.5).ravel()
    for ours, direct in [
        (likelihood.dirty, scene.data @ design),
        (likelihood.apply(sky * seen.reshape(sky.shape)), design @ (sky.ravel() * seen) @ design),
    ]:
        assert np.abs(ours.ravel() - direct)[seen].max() < 0.01 * np.abs(direct).max()


def test_the_noise_is_flat_across_the_mosaic(scene, mosaic):
    envelope = mosaic.likelihood.envelope.ravel()
    noise = envelope / np.sqrt(np.sum(scene.design**2, axis=0) + 1e-30)
    np.testing.assert_allclose(noise[envelope > 0.2], mosaic.likelihood.stationary.noise, rtol=0.01)


@pytest.mark.parametrize("sigma", [4.0, 8.0])
def test_the_gram_matrix_holds_what_is_seen_of_wide_gaussians(mosaic, sigma):
    likelihood = mosaic.likelihood
    rows, columns = np.array(likelihood.dirty.shape)[:, None] // 2 + [[0, 4], [0, -4]]
    term = Term(sigma=sigma, rows=rows, columns=columns)
    basis = Basis(shape=likelihood.dirty.shape, terms=(term,))
    exact = [np.vdot(image, likelihood.apply(image)) for image in map(basis.synthesise, np.eye(2))]
    np.testing.assert_allclose(likelihood.gram(basis).diagonal(), exact, rtol=0.02)


def test_the_gram_matrix_of_no_gaussians_is_empty(mosaic):
    basis = Basis(shape=mosaic.likelihood.dirty.shape, terms=())
    assert not condition(mosaic.likelihood, Prior(basis=basis, std=np.zeros(0))).image.any()


def test_each_pointing_sees_the_mean_through_its_own_beam(scene, mosaic):
    chi2 = []
    for chunk in scene.observation.chunks():
        sky = response_of(mosaic.likelihood).optics.seen_by(
            chunk.pointing, mosaic.canvas_mean, GRID.cell_rad, FREQUENCY_HZ
        )
        residual = chunk.values - predict(sky, GRID.cell_rad, *chunk.uv_wavelengths())
        chi2 += [*(chunk.weights * np.abs(residual) ** 2 / 2)]
    free = 1 - mosaic.fit.determined.sum() / (2 * len(chi2))
    assert np.mean(chi2) == pytest.approx(free, abs=0.1)
