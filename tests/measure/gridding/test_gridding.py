"""The dirty image and the PSF, against direct Fourier sums."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from brfp_radio.bayes.fourier import predict
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding import measurement as gridding
from brfp_radio.measure.gridding.points import points_of
from brfp_radio.measure.visibilities import Chunk, Pointing
from tests.support.skies import blob, waves

CELL = 0.1 * ARCSEC


def random_chunk(rng, rows=40, frequency_hz=(215e9, 230e9, 245e9)):
    shape = (rows, len(frequency_hz))
    weights = rng.uniform(0.1, 3, shape) * (rng.random(shape) > 0.2)
    return Chunk(
        uvw_m=rng.uniform(-800, 800, (rows, 3)),
        frequency_hz=np.array(frequency_hz),
        values=rng.normal(size=(*shape, 2)) @ [1, 1j] * (weights > 0),
        weights=weights,
    )


def direct(chunk, amplitudes, grid):
    down, across = waves(grid, *(each.ravel() for each in chunk.uv_wavelengths()))
    return ((down.conj().T * amplitudes.ravel()) @ across.conj()).real


def exposure_of(chunks, grid):
    return gridding.grid_chunks(chunks, grid).exposures[Pointing()]


@given(ny=st.integers(16, 40), nx=st.integers(16, 40), seed=st.integers(0, 99))
def test_the_sums_are_the_direct_ones(ny, nx, seed):
    chunk = random_chunk(np.random.default_rng(seed))
    exposure = exposure_of([chunk], Grid(ny=ny, nx=nx, cell_rad=CELL))
    canvas, within = exposure.canvas, 1e-6 * chunk.weights.sum()
    doubled = canvas.resized(2 * canvas.ny, 2 * canvas.nx)
    dirty = direct(chunk, chunk.weights * chunk.values, canvas)
    np.testing.assert_allclose(exposure.dirty, dirty, atol=within)
    np.testing.assert_allclose(exposure.psf, direct(chunk, chunk.weights, doubled), atol=within)
    assert exposure.n_visibilities == np.count_nonzero(chunk.weights)
    assert exposure.power == pytest.approx(np.sum(chunk.weights * np.abs(chunk.values) ** 2))
    assert exposure.density.sum() == pytest.approx(2 * chunk.weights.sum())


def test_predicted_visibilities_are_the_direct_ones():
    rng = np.random.default_rng(0)
    grid = Grid(ny=17, nx=24, cell_rad=CELL)
    sky, (u, v) = rng.normal(size=grid.shape), rng.uniform(-9e5, 9e5, (2, 30))
    down, across = waves(grid, u, v)
    expected = np.einsum("ny,yx,nx->n", down, sky, across)
    np.testing.assert_allclose(predict(sky, CELL, u, v), expected, atol=1e-5)


def test_shares_of_the_data_add_up_to_the_whole(monkeypatch):
    rng, grid = np.random.default_rng(1), Grid(ny=20, nx=16, cell_rad=CELL)
    chunks = [random_chunk(rng, 1000) for _ in range(4)]
    whole = exposure_of(chunks, grid)
    monkeypatch.setattr(gridding, "LEAST_BATCH", 50)
    shared = gridding.grid_chunks(chunks[:1], grid)
    shared.absorb(gridding.grid_chunks(chunks[1:], grid))
    summed = shared.exposures[Pointing()]
    np.testing.assert_allclose(summed.dirty, whole.dirty, atol=1e-4)
    np.testing.assert_allclose(summed.psf, whole.psf, atol=1e-4)
    np.testing.assert_allclose(summed.sample.points.weighted, whole.sample.points.weighted)


def test_averaging_narrow_channels_keeps_a_source_at_the_edge():
    grid = Grid(ny=64, nx=64, cell_rad=CELL)
    chunk = random_chunk(np.random.default_rng(2), 200, 230e9 - 2e7 * np.arange(100))
    values = predict(blob(2, 61, 0), CELL, *chunk.uv_wavelengths()) * (chunk.weights > 0)
    chunk = replace(chunk, values=values)
    assert len(points_of(chunk, grid)) < chunk.values.size / 4
    exposure = exposure_of([chunk], grid)
    exact = direct(chunk, chunk.weights * values, exposure.canvas)
    np.testing.assert_allclose(exposure.dirty, exact, atol=1e-3 * exact.max())


def test_fringes_finer_than_the_pixels_are_left_out_and_counted():
    chunk = random_chunk(np.random.default_rng(3))
    grid = Grid(ny=16, nx=16, cell_rad=3 * CELL)
    too_fine = np.abs(chunk.uv_wavelengths()).max(axis=0) * grid.cell_rad > 0.5
    exposure = exposure_of([chunk], grid)
    assert exposure.n_beyond_grid == np.count_nonzero(chunk.weights[too_fine]) > 0
    assert exposure.weight_sum == pytest.approx(chunk.weights[~too_fine].sum())


@pytest.mark.parametrize("threads", [2, 4])
def test_threads_do_not_change_the_sums(monkeypatch, threads):
    monkeypatch.setattr(gridding, "LEAST_BATCH", 50)
    rng, grid = np.random.default_rng(4), Grid(ny=16, nx=16, cell_rad=CELL)
    chunks = [random_chunk(rng, 500) for _ in range(12)]
    alone = exposure_of(chunks, grid)
    with fft.set_workers(threads):
        together = exposure_of(iter(chunks), grid)
    np.testing.assert_allclose(together.dirty, alone.dirty, atol=1e-7 * alone.weight_sum)
    np.testing.assert_allclose(together.psf, alone.psf, atol=1e-7 * alone.weight_sum)
    assert (together.power, together.n_visibilities) == (alone.power, alone.n_visibilities)


@given(top=st.integers(0, 16), left=st.integers(0, 23))
def test_an_emptier_sky_is_predicted_alike(top, left):
    grid = Grid(ny=17, nx=24, cell_rad=CELL)
    u, v = np.random.default_rng(5).uniform(-9e5, 9e5, (2, 30))
    sky = np.zeros(grid.shape)
    sky[top, left] = 1
    down, across = waves(grid, u, v)
    np.testing.assert_allclose(predict(sky, CELL, u, v), down[:, top] * across[:, left], atol=1e-6)
