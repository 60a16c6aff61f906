"""Cards that writers spell in their own ways."""

import pytest

import brfp_radio
from brfp_radio.errors import InputError
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from tests.support import observing as obs
from tests.support.uvfits import Style, write_uvfits


@pytest.mark.parametrize(
    ("header", "frame"),
    [
        ({"EQUINOX": "J2000"}, "J2000"),
        ({"EQUINOX": "j2000.0 "}, "J2000"),
        ({"EQUINOX": "2000"}, "J2000"),
        ({"EQUINOX": "2.0D3"}, "J2000"),
        ({"EQUINOX": "ICRS"}, "ICRS"),
        ({"EQUINOX": "J2000", "RADECSYS": "ICRS"}, "ICRS"),
        ({"EQUINOX": "B1950"}, "B1950"),
        ({"EQUINOX": "", "EPOCH": "B1950.0"}, "B1950"),
        ({"RADESYS": "FK4"}, "B1950"),
    ],
)
def test_an_equinox_may_be_text(tmp_path, header, frame):
    path = write_uvfits(tmp_path / "a.uvfits", header={"RADESYS": ""} | header)
    assert obs.opened(path).phase_centre.frame == frame


@pytest.mark.parametrize("equinox", ["J1975", "of date"])
def test_another_equinox_is_not_called_damage(tmp_path, equinox):
    path = write_uvfits(tmp_path / "a.uvfits", header={"RADESYS": "", "EQUINOX": equinox})
    with pytest.raises(InputError, match=r"equinox .* no position"):
        obs.opened(path)


@pytest.mark.parametrize(
    ("header", "frame", "factor"),
    [
        ({"SSYSSRC": "LSRK", "ZSOURCE": 6000.0}, "LSRK", 1 - 6000 / SPEED_OF_LIGHT),
        ({"SSYSSRC": "BARYCENT", "ZSOURCE": -3e5}, "BARY", 1 + 3e5 / SPEED_OF_LIGHT),
        ({"SSYSSRC": "LSRK", "ZSOURCE": 0.0}, "LSRK", 1.0),
        ({"SSYSSRC": "BARYCENT", "ZSOURCE": 0.002}, "BARY", 1 / 1.002),
        ({"VELO-LSR": 6000.0}, "LSRK", 1 - 6000 / SPEED_OF_LIGHT),
        ({}, "REST", 1.0),
        ({"SPECSYS": "barycentric", "ZSOURCE": 0.1}, "BARY", 1.0),
    ],
)
def test_the_sources_frame_is_taken_to_that_of_its_velocity(tmp_path, header, frame, factor):
    path = write_uvfits(tmp_path / "a.uvfits", header={"SPECSYS": "SOURCE"} | header)
    (window,) = obs.opened(path).windows
    assert window.frame == frame
    assert window.frequency_hz == pytest.approx(Style().frequency_hz()[0] * factor, abs=1e-3)


def test_a_cube_in_the_frame_of_a_source_of_unknown_velocity_says_so(tmp_path):
    path = write_uvfits(tmp_path / "a.uvfits", header={"SPECSYS": "SOURCE"})
    settings = {"imsize": 32, "cell": "1arcsec", "threads": 1, "nchan": 1, "restfreq": "230GHz"}
    with pytest.raises(InputError, match=r"source's own frame.*cubedata"):
        brfp_radio.image(path, specmode="cube", **settings)
    result = brfp_radio.image(path, specmode="cubedata", **settings)
    assert any("relative to the source" in each for each in result.summary["warnings"])


@pytest.mark.parametrize(("stated", "taken"), [(120, 120), (6, 6), (900, None), (2**31, None)])
def test_an_integration_is_no_longer_than_the_time_to_the_next(tmp_path, stated, taken):
    path = write_uvfits(tmp_path / "a.uvfits", parameters={"INTTIM": stated})
    assert obs.opened(path).integration_s == taken
    once = obs.opened(path, timerange=format_time(obs.START_S))
    assert once.n_samples * obs.N_TIMES == obs.opened(path).n_samples
