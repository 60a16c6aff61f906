from contextlib import suppress
from math import isfinite, radians

import pytest
from astropy import units
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio import InputError
from brfp_radio import quantities as q

ARCSEC = radians(1 / 3600)


@pytest.mark.parametrize(
    "text", ["0.04arcsec", " 0.04 arcsec", "40mas", "4e-2ARCSEC", '.04"', "4e4µas", 40 * units.mas]
)
def test_angles_in_every_spelling(text):
    assert q.parse_angle(text, "--cell") == pytest.approx(0.04 * ARCSEC, rel=1e-12, abs=0)


def test_other_kinds_of_quantity():
    assert q.parse_frequency("230.538GHz", "x") == pytest.approx(230.538e9)
    assert q.parse_flux("5.5mJy", "x") == pytest.approx(5.5e-3)
    assert q.parse_quantity(-5 * units.km / units.s, q.VELOCITY_UNITS, "x") == -5000


@pytest.mark.parametrize("text", ["0.04", 0.04, "1e-2"])
def test_a_bare_number_is_asked_for_its_unit(text):
    with pytest.raises(InputError, match=r"--cell .* needs a unit, as in .*arcsec"):
        q.parse_angle(text, "--cell")


@pytest.mark.parametrize("text", ["", "arcsec", "0,04arcsec", "1 2arcsec", "1Jy", "1e999deg"])
def test_nonsense_is_refused(text):
    with pytest.raises(InputError, match="--cell"):
        q.parse_angle(text, "--cell")


def test_milli_is_never_taken_for_mega():
    with pytest.raises(InputError):
        q.parse_flux("1MJy", "x")
    with pytest.raises(InputError):
        q.parse_frequency("1mHz", "x")


@given(st.text(alphabet='0123456789.eE+- arcsemd"µ٣'))
def test_any_text_gives_a_number_or_our_error(text):
    with suppress(InputError):
        assert isfinite(q.parse_angle(text, "x"))


@given(st.floats(1e-12, 1.0))
def test_a_formatted_angle_reads_back(angle):
    assert q.parse_angle(q.format_angle(angle), "x") / angle == pytest.approx(1, rel=6e-3)


def test_fluxes_show_two_digits_of_their_error():
    assert q.format_flux(4.5168, 0.482) == "4.52 ± 0.48 Jy"
    assert q.format_flux(-0.0004, 0.0123) == "0 ± 12 mJy"
    assert q.format_flux(0.00631) == "6.31 mJy"
