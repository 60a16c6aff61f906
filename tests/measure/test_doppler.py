import numpy as np
import pytest

from brfp_radio.measure.doppler import FRAMES, doppler_factor
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction
from tests.support.casa import casatools

ALMA = (2225142.18, -5440307.37, -2481029.85)


@pytest.mark.parametrize("frame", sorted(FRAMES))
def test_factors_agree_with_casa(frame):
    measures, random = casatools().measures(), np.random.default_rng(0)
    measures.doframe(measures.position("ITRF", *(f"{each}m" for each in ALMA)))
    for time_s, ra, dec in random.uniform([4.8e9, 0, -1.4], [5.2e9, 6.2, 0.7], (8, 3)):
        measures.doframe(measures.epoch("UTC", f"{time_s}s"))
        measures.doframe(measures.direction("J2000", f"{ra}rad", f"{dec}rad"))
        theirs = measures.measure(measures.frequency("TOPO", "1Hz"), frame)["m0"]["value"]
        direction = Direction(ra_rad=ra, dec_rad=dec, frame="J2000")
        (ours,) = doppler_factor("TOPO", frame, direction, np.array([time_s]), ALMA)
        assert abs(ours - theirs) * SPEED_OF_LIGHT < 30


def test_factors_agree_with_astropy():
    from astropy import units
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    time_s = np.linspace(4.9e9, 4.93e9, 7)
    direction = Direction(ra_rad=1.2, dec_rad=-0.3, frame="ICRS")
    with iers.conf.set_temp("auto_download", False):
        theirs = SkyCoord(1.2, -0.3, unit="rad").radial_velocity_correction(
            "barycentric", Time(time_s / 86400, format="mjd"), EarthLocation(*ALMA * units.m)
        )
    ours = (1 / doppler_factor("TOPO", "BARY", direction, time_s, ALMA) - 1) * SPEED_OF_LIGHT
    # astropy adds the gravitational shift and the time dilation, together 4.7 m/s.
    np.testing.assert_allclose(ours, theirs.to_value("m/s") - 4.7, atol=2)
