import numpy as np
import pytest
from numpy.testing import assert_array_equal

from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.coverage import largest_scale_rad, uv_mask
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.measure.visibilities import Chunk


def one_sample_at_a_time(chunk, grid):
    mask = np.zeros(grid.shape, bool)
    for u, v in zip(*(each[chunk.weights > 0] for each in chunk.uv_wavelengths()), strict=True):
        for sign in (1, -1):
            row = grid.ny // 2 + round(sign * v * grid.ny * grid.cell_rad)
            column = grid.nx // 2 - round(sign * u * grid.nx * grid.cell_rad)
            if 0 <= row < grid.ny and 0 <= column < grid.nx:
                mask[row, column] = True
    return mask


@pytest.mark.parametrize("shape", [(32, 32), (31, 48), (40, 17)])
def test_mask_matches_a_loop_over_the_samples(shape):
    rng = np.random.default_rng(1)
    grid = Grid(ny=shape[0], nx=shape[1], cell_rad=2e-6)
    chunk = Chunk(
        uvw_m=rng.uniform(-280, 280, (150, 3)),
        frequency_hz=np.linspace(240e9, 220e9, 5),
        values=np.zeros((150, 5), complex),
        weights=1.0 * (rng.random((150, 5)) < 0.4),
    )
    expected = one_sample_at_a_time(chunk, grid)
    assert 0.1 < expected.mean() < 0.9
    assert_array_equal(uv_mask(grid_chunks([chunk], grid)), expected)


def test_largest_scale_follows_the_short_baselines():
    uvw = np.outer(np.linspace(1e4, 101e4, 101), [0.6, 0.8, 5.0])
    assert largest_scale_rad(uvw) == pytest.approx(0.983 / 6e4)
