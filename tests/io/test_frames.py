from contextlib import suppress
from dataclasses import replace
from math import degrees, pi, tau

import numpy as np
import pytest
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.errors import InputError
from brfp_radio.io.frames import axes_in, convert, format_direction, parse_direction, pixels_in
from brfp_radio.io.images.fits import ImageMetadata, sky_header
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from brfp_radio.measure.phase import axes_at
from tests.support.casa import casatools
from tests.support.observing import CENTRE


def arcsec_between(first, second):
    return np.linalg.norm(axes_at(first)[2] - axes_at(second)[2]) / ARCSEC


@pytest.mark.parametrize(("frame", "arcsec"), [("J2000", 1e-5), ("B1950", 0.6)])
def test_frames_mean_what_they_mean_in_casa(frame, arcsec):
    tool = casatools().measures()
    theirs = tool.measure(tool.direction("ICRS", "4.17rad", "-0.74rad"), frame)
    expected = Direction(ra_rad=theirs["m0"]["value"], dec_rad=theirs["m1"]["value"], frame=frame)
    assert arcsec_between(convert(CENTRE, frame), expected) < arcsec
    assert arcsec_between(convert(convert(CENTRE, frame), "ICRS"), CENTRE) < 1e-4


def test_north_turns_between_equinoxes():
    """By n sin(RA) / cos(Dec) a year, with n = 20.04″."""
    axes = axes_in("B1950", CENTRE) @ axes_at(convert(CENTRE, "B1950")).T
    turn_arcsec = 50 * 20.04 * np.sin(CENTRE.ra_rad) / np.cos(CENTRE.dec_rad)
    assert axes[1, 0] / ARCSEC == pytest.approx(-turn_arcsec, rel=0.01)


@pytest.mark.parametrize(
    ("text", "ra_deg", "dec_deg", "frame"),
    [
        ("ICRS 15h30m36s -42d30m36s", 232.65, -42.51, "ICRS"),
        ("J2000 15:30:36.0 -042.30.36.0", 232.65, -42.51, "J2000"),
        ("icrs 15:30:36 -00:30:36", 232.65, -0.51, "ICRS"),
        ("B1950 15h30m +42d", 232.5, 42, "B1950"),
        ("-10deg 0.0rad", 350, 0, "J2000"),
    ],
)
def test_directions_as_users_write_them(text, ra_deg, dec_deg, frame):
    direction = parse_direction(text)
    assert (degrees(direction.ra_rad), degrees(direction.dec_rad)) == pytest.approx(
        (ra_deg, dec_deg)
    )
    assert direction.frame == frame


@pytest.mark.parametrize(
    "text", ["ICRS 232.6 -42.5", "GALACTIC 1deg 2deg", "1h70m 2d", "1h 91d", "1h"]
)
def test_ambiguous_or_impossible_directions_are_refused(text):
    with pytest.raises(InputError, match="phasecenter"):
        parse_direction(text)


@given(st.floats(0, tau), st.floats(-pi / 2, pi / 2))
def test_a_printed_direction_reads_back(ra, dec):
    direction = Direction(ra_rad=ra, dec_rad=dec, frame="ICRS")
    assert arcsec_between(parse_direction(format_direction(direction)), direction) < 2e-4


@given(st.text() | st.text("0123456789hmsde:.+- gra", max_size=12).map("1h {}".format))
def test_any_text_gives_a_direction_or_our_own_error(text):
    with suppress(InputError):
        assert abs(parse_direction(text).dec_rad) <= pi / 2


@pytest.mark.parametrize(("old", "new"), [("ICRS", "J2000"), ("J2000", "ICRS"), ("ICRS", "ICRS")])
def test_two_images_of_one_place_line_up_across_frames(old, new):
    grid, centre = Grid(ny=20, nx=20, cell_rad=0.002 * ARCSEC), replace(CENTRE, frame=old)
    first, second = (
        WCS(sky_header(ImageMetadata(grid=grid, centre=each), ""), fix=False)
        for each in (centre, convert(centre, new))
    )
    assert pixels_in(second, first, 3.0, 4.0) == pytest.approx((3, 4), abs=1e-3)
