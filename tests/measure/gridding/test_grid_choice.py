import numpy as np
import pytest

from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.grid_choice import choose_grid, narrowest_beam

# Gaussian coverage has a Gaussian beam, narrowest along the widest spread of baselines.
UVW = np.random.default_rng(1).normal(size=(20_000, 3)) * [2e5, 1e5, 0]
BEAM = np.sqrt(8 * np.log(2)) / (2 * np.pi * 2e5)


def test_the_beam_of_gaussian_coverage():
    assert narrowest_beam(UVW) == pytest.approx(BEAM, rel=0.04)


def test_the_grid_samples_the_beam_and_covers_the_primary_beam():
    grid = choose_grid(UVW, 20 * ARCSEC)
    assert 5 < BEAM / grid.cell_rad < 7
    assert 30 <= grid.nx * grid.cell_rad / ARCSEC < 40


def test_a_few_long_baselines_stay_on_the_grid():
    assert choose_grid(np.vstack([UVW, [5e6, 0, 0]]), None).cell_rad < 1 / (2 * 5e6)


def test_a_huge_field_is_capped_with_a_notice(caplog):
    with caplog.at_level("INFO"):
        assert choose_grid(UVW, 200 * ARCSEC).shape == (1024, 1024)
    assert "--imsize 4" in caplog.text


def test_what_the_user_gives_is_kept():
    assert choose_grid(UVW, None, 1e-7, (33, 50)) == Grid(ny=33, nx=50, cell_rad=1e-7)
