"""Cards that writers spell in their own ways."""

import pytest

from brfp_radio.errors import InputError
from tests.support import observing as obs
from tests.support.uvfits import write_uvfits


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
