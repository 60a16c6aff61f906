import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from brfp_radio.measure.antennas.synthesis import (
    ALMA,
    SIDEREAL_DAY_S,
    Layout,
    baseline_uvw,
    elevation_rad,
    transit_time_s,
)
from brfp_radio.measure.grid import Direction

EAST, NORTH, UP = 300.0, -400.0, 20.0
PAIR = Layout.from_local(np.array([[EAST, NORTH, UP], [0, 0, 0]]))


@given(ra=st.floats(0, 6.28), dec=st.floats(-1, 1), hour_angle=st.floats(-3, 3))
def test_tracks_follow_the_textbook_formula(ra, dec, hour_angle):
    direction = Direction(ra_rad=ra, dec_rad=dec, frame="ICRS")
    time_s = np.array([transit_time_s(ALMA, direction) + hour_angle / (2 * np.pi) * SIDEREAL_DAY_S])
    sin, cos, latitude = np.sin, np.cos, ALMA.latitude_rad
    x, z = UP * cos(latitude) - NORTH * sin(latitude), UP * sin(latitude) + NORTH * cos(latitude)
    meridian = x * cos(hour_angle) - EAST * sin(hour_angle)
    expected = [
        x * sin(hour_angle) + EAST * cos(hour_angle),
        z * cos(dec) - meridian * sin(dec),
        z * sin(dec) + meridian * cos(dec),
    ]
    uvw = baseline_uvw(PAIR, direction, time_s)[0, 0]
    # The formula ignores the precession since 2000, which tilts the pole by 0.0024 rad.
    assert_allclose(uvw, expected, atol=500 * 0.0024 / cos(dec) * 1.05)
    assert np.linalg.norm(uvw) == pytest.approx(np.linalg.norm([EAST, NORTH, UP]))
    height = sin(latitude) * sin(dec) + cos(latitude) * cos(dec) * cos(hour_angle)
    assert sin(elevation_rad(ALMA, direction, time_s)[0]) == pytest.approx(height, abs=0.0025)
