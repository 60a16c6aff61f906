import numpy as np
import pytest

from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.coverage import shortest_useful
from brfp_radio.measure.gridding.grid_choice import choose_grid, narrowest_beam
from tests.support import vlbi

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


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("primary_rad", [None, 25 * ARCSEC])
def test_sparse_vlbi_gets_a_small_field_whatever_its_dishes(seed, primary_rad):
    uvw = vlbi.tracks(seed)[0]
    grid = choose_grid(uvw, primary_rad)
    assert 128 <= grid.nx <= 256
    assert 2e6 < shortest_useful(uvw, grid) < 1e7


def test_dishes_at_one_site_do_not_widen_a_well_sampled_field():
    apart = UVW[np.hypot(UVW[:, 0], UVW[:, 1]) > 5e4]
    assert choose_grid(np.vstack([apart, UVW[:500] / 1e4]), None).nx == 256


def test_short_baselines_are_kept_unless_isolated_and_blind_to_the_field():
    assert shortest_useful(UVW, Grid(ny=16, nx=16, cell_rad=1e-9)) == 0
    assert shortest_useful(vlbi.tracks()[0], Grid(ny=8192, nx=8192, cell_rad=2e-11)) == 0
