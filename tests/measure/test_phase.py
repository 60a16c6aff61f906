import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.measure.phase import PhaseRotation, axes_at, direction_of
from tests.support.observing import CENTRE, SOURCE, cosines, fringes, scan_of, shifted, window

OFFSETS = st.floats(-3600, 3600)


@given(OFFSETS, OFFSETS)
def test_rotated_data_equal_data_observed_at_the_new_centre(east_arcsec, north_arcsec):
    spw, old = window(), shifted(CENTRE, east_arcsec, north_arcsec)
    observed = scan_of(spw, old).uvw_m
    values = fringes(observed, spw.frequency_hz, SOURCE, old).astype(np.complex64)
    rotation = PhaseRotation.between(axes_at(old), axes_at(CENTRE))

    uvw_m, values = rotation.apply(observed, spw.frequency_hz, values)

    np.testing.assert_allclose(uvw_m, scan_of(spw).uvw_m, atol=1e-9)
    np.testing.assert_allclose(values, fringes(uvw_m, spw.frequency_hz, SOURCE, CENTRE), atol=1e-6)
    np.testing.assert_allclose(rotation.old_centre, cosines(old, CENTRE)[:2], atol=1e-14)
    assert values.dtype == np.complex64


def test_a_direction_survives_being_a_vector():
    found = direction_of(3 * axes_at(CENTRE)[2], "ICRS")
    np.testing.assert_allclose([found.ra_rad, found.dec_rad], [CENTRE.ra_rad, CENTRE.dec_rad])
