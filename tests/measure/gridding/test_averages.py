"""Averages along baselines: bounded, the same in any order, and smeared as they say."""

import numpy as np
from numpy.testing import assert_allclose

from brfp_radio.bayes.fourier import predict
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.averages import Averaging
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.measure.visibilities import Chunk

GRID = Grid(ny=24, nx=24, cell_rad=1.0)
SKY = np.zeros(GRID.shape)
SKY[17, 8] = 1.0


def track(baseline):
    angle = np.linspace(0, 1.5, 2000) + baseline
    uvw = 0.02 * (1 + baseline) * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    return Chunk(
        uvw_m=uvw,
        frequency_hz=np.array([SPEED_OF_LIGHT]),
        values=predict(SKY, 1.0, uvw[:, :1], uvw[:, 1:2]),
        weights=np.full((2000, 1), 1.0 + baseline),
        time_s=np.linspace(0, 1000, 2000),
        baseline=np.full(2000, 1 + baseline),
    )


def averages_of(chunks):
    (exposure,) = grid_chunks(chunks, GRID, Averaging(seconds=1200, capacity=1)).exposures.values()
    return exposure.averager.averages


def test_all_the_data_fit_in_a_bounded_number_in_any_order():
    chunks = [track(each) for each in range(20)]
    forward, backward = averages_of(chunks), averages_of(chunks[::-1])
    assert len(forward) <= GRID.ny * GRID.nx // 2
    assert_allclose(forward.weights.sum(), sum(each.weights.sum() for each in chunks))
    for name in ("u", "time_s", "weighted", "spread"):
        assert_allclose(getattr(forward, name), getattr(backward, name), atol=1e-9)


def test_the_smearing_is_modelled():
    averages = averages_of([track(each) for each in range(20)])
    lost = averages.weighted / averages.weights - predict(SKY, 1.0, averages.u, averages.v)
    assert np.abs(lost).max() > 0.02
    assert np.linalg.norm(lost - averages.smearing(SKY, GRID)) < np.linalg.norm(lost) / 10
