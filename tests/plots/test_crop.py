import numpy as np
import pytest

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.plots.crop import Crop, main_emission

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


def blob(row, column, peak):
    rows, columns = np.indices(GRID.shape)
    return peak * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 18)


@pytest.mark.parametrize(
    ("sources", "width"),
    [
        ([(160, 30, 3.5)], 48),
        ([(160, 30, 5000), (10, 140, 8), (20, 10, -8)], 48),
        ([(160, 30, 5000), (10, 140, 500)], 150),
        ([(160, 30, 1)], 150),
    ],
    ids=["faint", "amid artefacts", "two sources", "nothing"],
)
def test_the_view_closes_in_on_what_matters(sources, width):
    image = sum(blob(*source) for source in sources)
    view = Crop.around(main_emission(image, np.ones(GRID.shape)), GRID, BEAM)
    assert view.crop(image).shape[1] == pytest.approx(width, abs=1)
    assert view.crop(image).max() == image.max()
