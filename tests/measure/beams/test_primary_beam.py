from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.measure.beams.primary import field_of_view, is_guessed, power_pattern, primary_beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.visibilities import Pointing
from tests.support import casa
from tests.support.observing import LAYOUT, window, write_ms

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
    assert is_guessed(pointing, 100e9) == (telescope == "?")


def test_unlike_dishes_multiply_their_voltages():
    both = pattern("ALMA", 7, 7) * pattern("ALMA", 12, 12)
    np.testing.assert_allclose(pattern("ALMA", 7, 12) ** 2, both, atol=1e-12)


@pytest.mark.parametrize("pointing", [Pointing(), Pointing(telescope="VLBA", dishes_m=(25, 25))])
def test_tables_and_vlbi_have_no_beam(pointing):
    assert (power_pattern(pointing, 15e9, RADII) == 1).all()
    assert field_of_view([pointing], 15e9) is None
    assert not is_guessed(pointing, 15e9)


def test_the_peak_is_where_the_dishes_point():
    pointing = Pointing(telescope="ALMA", east_rad=5 * ARCSEC, north_rad=2 * ARCSEC)
    beam = primary_beam(pointing, 230e9, Grid(ny=21, nx=30, cell_rad=ARCSEC))
    assert beam[12, 10] == beam.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("telescope", "dish", "hertz", "guessed"),
    [
        ("EVLA", 25, 6e9, False),
        ("jvla", 0, 0.35e9, False),
        ("EVLA", 25, 74e6, True),
        ("EVLA", 18, 6e9, True),
        ("ALMA", 15, 100e9, True),
    ],
)
def test_a_model_holds_only_for_its_dish_and_band(telescope, dish, hertz, guessed):
    assert is_guessed(Pointing(telescope=telescope, dishes_m=(dish, dish)), hertz) == guessed


@pytest.mark.parametrize(
    ("telescope", "ghz"), [("VLA", 4.9), *(("EVLA", each) for each in (0.33, 1.42, 3.3, 4.7, 34.2))]
)
def test_vla_beams_are_those_of_tclean(tmp_path, telescope, ghz):
    layout = replace(LAYOUT, telescope=telescope, diameter_m=np.full(6, 25.0))
    write_ms(tmp_path / "a.ms", [window(1, ghz * 1e9, 1e5, frame="LSRK")], layout=layout)
    cell = 70 / ghz
    casa.run_task(
        "tclean", tmp_path, vis="a.ms", imagename="a", imsize=64, cell=cell, restoration=False
    )
    image = casa.casatools().image()
    image.open(str(tmp_path / "a.pb"))
    theirs = image.getchunk()[32:, 32, 0, 0]
    image.close()
    pointing = Pointing(telescope=telescope, dishes_m=(25, 25))
    ours = power_pattern(pointing, ghz * 1e9, np.arange(32) * cell * ARCSEC)
    np.testing.assert_allclose(ours[theirs > 0.2], theirs[theirs > 0.2], rtol=0.025)
