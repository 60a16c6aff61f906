"""Sums over an image on a sphere, against direct ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from brfp_radio.bayes.curvature import ACCURACY, curvature_for, depth_at
from brfp_radio.bayes.data.nuisance import FourierSums
from brfp_radio.bayes.data.storage import likelihood_arrays, likelihood_from
from brfp_radio.bayes.lattice import Basis, Term
from brfp_radio.inference.response import likelihood_of
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import canvas_for, grid_chunks
from brfp_radio.measure.visibilities import Chunk

GRID = Grid(ny=10, nx=17, cell_rad=0.01)
CANVAS = canvas_for(GRID)
RADIUS = np.hypot(*CANVAS.shape) / 2


def samples(cycles, seed=0):
    """u, v and w, the planes for them, and the matrix from the canvas to their visibilities."""
    reach = cycles / depth_at(RADIUS * GRID.cell_rad)
    uvw = np.random.default_rng(seed).uniform(-1, 1, (60, 3)) * [40, 40, reach]
    north, east = np.meshgrid(CANVAS.north_rad, CANVAS.east_rad, indexing="ij")
    directions = np.array([east, north, np.sqrt(1 - east**2 - north**2) - 1]).reshape(3, -1)
    return uvw, curvature_for(RADIUS, GRID.cell_rad, reach), np.exp(2j * np.pi * uvw @ directions)


@settings(max_examples=8, deadline=None)
@given(cycles=st.floats(0.01, 6), seed=st.integers(0, 99))
def test_visibilities_the_dirty_image_and_the_precision(cycles, seed):
    uvw, curvature, matrix = samples(cycles, seed)
    rng = np.random.default_rng(seed)
    sky, weights = rng.normal(size=CANVAS.shape), rng.uniform(0.5, 2, len(uvw))
    values, within = matrix @ sky.ravel(), 3 * ACCURACY
    ours = curvature.predict(sky, GRID.cell_rad, *uvw.T)
    assert_allclose(ours, values, atol=within * np.abs(values).max())

    frequency = np.array([SPEED_OF_LIGHT])
    chunk = Chunk(
        uvw_m=uvw, frequency_hz=frequency, values=values[:, None], weights=weights[:, None]
    )
    measurement = grid_chunks([chunk], GRID, curvature=curvature)
    likelihood = likelihood_of(measurement, {chunk.pointing.noise_group: 2.0}).scaled(8.0)
    dirty = 2 * ((weights * values) @ matrix.conj()).real.reshape(CANVAS.shape)
    loaded = likelihood_from(likelihood_arrays(likelihood))
    for image in (likelihood.dirty, likelihood.apply(sky), loaded.apply(sky.astype(np.float32))):
        assert_allclose(image, dirty, atol=within * np.abs(dirty).max())


@pytest.mark.parametrize(("cycles", "most"), [(0.1, 5), (1, 9), (10, 36)])
def test_the_planes_are_few(cycles, most):
    assert len(samples(cycles)[1]) <= most


def test_the_gains_sums():
    uvw, curvature, matrix = samples(1.5)
    first, second = np.random.default_rng(0).integers(0, 4, (2, len(uvw)))
    u, v, w = uvw.T * [[GRID.cell_rad], [GRID.cell_rad], [1]]
    sums = FourierSums(u=u, v=v, w=w, amplitudes=1 + 0j * u, first=first, second=second, count=4)
    direct = np.eye(4)[first].T @ matrix + np.eye(4)[second].T @ matrix.conj()
    points = Term(sigma=0, rows=np.array([3, 20, 38]), columns=np.array([44, 25, 2]))
    basis, values = Basis(shape=CANVAS.shape, terms=(points,)), np.array([1, 2j, -1, 0.5])
    sky = basis.synthesise(np.ones(3))
    assert_allclose(sums.measure(sky, curvature), direct @ sky.ravel(), atol=0.01)
    assert_allclose(sums.responses(basis, curvature).sum(axis=1), direct @ sky.ravel(), atol=0.01)
    spread = sums.spread(values, CANVAS.shape, curvature)
    assert_allclose(spread.ravel(), (values.conj() @ direct).real, atol=0.01)
