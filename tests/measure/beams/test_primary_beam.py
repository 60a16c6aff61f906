import numpy as np
import pytest

from brfp_radio.measure.beams.primary import field_of_view, is_guessed, power_pattern, primary_beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.visibilities import Pointing

RADII = np.linspace(0, 600, 60_001) * ARCSEC


def pattern(telescope, *dishes):
    return power_pattern(Pointing(telescope=telescope, dishes_m=dishes), 100e9, RADII)


@pytest.mark.parametrize(
    ("telescope", "dish", "fwhm_arcsec"),
    [("ALMA", 12, 59.9), ("ALMA", 7, 103.8), ("ALMA", 0, 59.9), ("SMA", 0, 124.8), ("?", 15, 46.6)],
)
def test_widths_at_100_ghz(telescope, dish, fwhm_arcsec):
    width = 2 * RADII[np.argmax(pattern(telescope, dish, dish) < 0.5)]
    assert width / ARCSEC == pytest.approx(fwhm_arcsec, rel=2e-3)
    pointing = Pointing(telescope=telescope, dishes_m=(dish, dish))
    assert field_of_view([pointing], 100e9) == pytest.approx(width, rel=0.025)
    assert is_guessed(pointing) == (telescope == "?")


def test_unlike_dishes_multiply_their_voltages():
    both = pattern("ALMA", 7, 7) * pattern("ALMA", 12, 12)
    np.testing.assert_allclose(pattern("ALMA", 7, 12) ** 2, both, atol=1e-12)


@pytest.mark.parametrize("pointing", [Pointing(), Pointing(telescope="VLBA", dishes_m=(25, 25))])
def test_tables_and_vlbi_have_no_beam(pointing):
    assert (power_pattern(pointing, 15e9, RADII) == 1).all()
    assert field_of_view([pointing], 15e9) is None
    assert not is_guessed(pointing)


def test_the_peak_is_where_the_dishes_point():
    pointing = Pointing(telescope="ALMA", east_rad=5 * ARCSEC, north_rad=2 * ARCSEC)
    beam = primary_beam(pointing, 230e9, Grid(ny=21, nx=30, cell_rad=ARCSEC))
    assert beam[12, 10] == beam.max() == pytest.approx(1)
