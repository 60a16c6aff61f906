import numpy as np
import pytest

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.plots.crop import Crop

GRID = Grid(ny=201, nx=150, cell_rad=1e-6)
BEAM = Beam(major_rad=3e-6, minor_rad=2e-6, angle_rad=0.0)


def test_an_off_centre_source_is_in_the_middle_of_a_close_view():
    emission = np.zeros(GRID.shape, bool)
    emission[160, 30] = True
    view = Crop.around(emission, GRID, BEAM)
    left, right, bottom, top = view.edges_rad / GRID.cell_rad
    assert left - right == pytest.approx(48, abs=1)
    assert ((left + right) / 2, (bottom + top) / 2) == pytest.approx((45, 60), abs=0.51)


@pytest.mark.parametrize("seed", range(20))
def test_a_view_cuts_no_emission(seed):
    emission = np.zeros(GRID.shape, bool)
    rows, columns = np.random.default_rng(seed).integers(GRID.shape, size=(seed % 4 + 1, 2)).T
    emission[rows, columns] = True
    assert Crop.around(emission, GRID, BEAM).crop(emission).sum() == emission.sum()
