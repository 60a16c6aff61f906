"""A bowl is lifted, and sky that is truly negative is not. Fluxes are in units of the map noise."""

import numpy as np
import pytest

from tests.support.figures import figures_of
from tests.support.skies import GRID, blob, observed


@pytest.mark.parametrize("side", [64, 128])
def test_too_much_continuum_subtracted_raises_no_pedestal(side):
    grid, middle = GRID.resized(side, side), side // 2
    radius = np.hypot(*(np.indices(grid.shape) - middle))
    line = 200 * blob(middle + 2, middle + 3, 2.5, grid)
    sky = line - 0.07 * np.exp(-0.5 * ((radius - 16) / 3) ** 2)
    figures, made = figures_of(observed(sky, shortest=0.012, grid=grid), grid)
    assert figures["source_flux_jy"] == pytest.approx(200, rel=0.04)
    assert figures["flux_jy"] == pytest.approx(sky.sum(), abs=2 * figures["flux_std_jy"])
    assert made.images["image"][np.abs(radius - 16) < 1].mean() < -1


def test_the_bowl_of_a_disc_that_is_mostly_unseen_is_still_lifted():
    radius = np.hypot(*(np.indices(GRID.shape) - 32))
    sky = 10 / (1 + np.exp(radius - 18))
    figures, _ = figures_of(observed(sky, shortest=0.025))
    assert figures["source_flux_jy"] == pytest.approx(sky.sum(), rel=0.1)
    assert len(figures["sources"]) == 1
