from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio import InputError
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.settings.image import Settings


@pytest.mark.parametrize("imsize", ["320,256", "[320, 256]", "320x256", (320, 256)])
def test_imsize_is_width_then_height(imsize):
    assert Settings.from_keywords({"imsize": imsize}).grid.shape == (256, 320)


def test_a_taper_in_wavelengths_is_a_half_width():
    along, across, angle = Settings.from_keywords({"uvtaper": ["91klambda"]}).beam.taper
    assert (along / ARCSEC, across / ARCSEC, angle) == pytest.approx((1, 1, 0), rel=1e-3)


def test_keywords_round_trip():
    settings = Settings.from_keywords({"imsize": 64, "weighting": "Briggs", "field": [0, 1]})
    assert Settings.from_keywords(settings.keywords()) == settings


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("imsiez", 64, "did you mean 'imsize'"),
        ("imsize", 2_000_000, "out of range"),
        ("imsize", 64.5, "whole number"),
        ("cell", 0.04, "needs a unit"),
        ("cell", "-1arcsec", "positive"),
        ("cell", "1arcsec,2arcsec", "square"),
        ("cell", "10deg", "wider than"),
        ("noise_scale", 0, "positive"),
        ("noise_scale", float("nan"), "number"),
        ("robust", 3, "between"),
        ("prior", "flat", "choose adaptive"),
        ("plot", "no", "true or false"),
        ("threads", 1.5, "whole number"),
    ],
)
def test_bad_settings(name, value, message):
    with pytest.raises(InputError, match=message):
        Settings.from_keywords({name: value})


VALUES = st.one_of(st.text(), st.floats(), st.integers(), st.booleans())


@given(st.sampled_from(list(Settings().keywords())), VALUES | st.lists(VALUES, max_size=3))
def test_any_value_gives_settings_or_our_error(name, value):
    with suppress(InputError):
        assert name in Settings.from_keywords({name: value}).keywords()
