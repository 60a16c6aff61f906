import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord

from brfp_radio.errors import InputError
from brfp_radio.io.frames import parse_direction
from brfp_radio.settings.image import Settings
from brfp_radio.settings.keywords import check_names, settings_from
from brfp_radio.settings.profile import ProfileSettings
from brfp_radio.settings.simulation import Track


@pytest.mark.parametrize("frame", ["icrs", "fk5", "galactic"])
def test_a_skycoord_in_any_frame_is_a_position(frame):
    place = SkyCoord(239.17, -42.32, unit="deg")
    settings = Settings.from_keywords({"phasecenter": place.transform_to(frame)})
    found = parse_direction(settings.keywords()["phasecenter"])
    assert found.frame == "ICRS"
    assert (found.ra_rad, found.dec_rad) == pytest.approx((place.ra.rad, place.dec.rad), abs=1e-12)


def test_quantities_serve_for_degrees_and_for_text():
    disc = settings_from(ProfileSettings, {"inclination": 0.5 * u.rad, "pa": 160 * u.deg})
    assert (disc.inclination, disc.pa) == pytest.approx((28.6478898, 160))
    assert settings_from(Track, {"frequency": 230 * u.GHz}).frequency == "230.0 GHz"


def test_only_a_likely_slip_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'duration'"):
        check_names(["duraton"], Track)
    with pytest.raises(InputError, match=r"named 'niter'$"):
        Settings.from_keywords({"niter": 1000})
