import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio import InputError
from brfp_radio.measure.beams.restoring import Beam, fit_beam


@given(minor=st.floats(3, 12), ratio=st.floats(1.1, 3), angle=st.floats(-1.5, 1.5))
def test_a_gaussian_is_its_own_fit(minor, ratio, angle):
    beam = Beam(major_rad=minor * ratio, minor_rad=minor, angle_rad=angle)
    fitted = fit_beam(np.pad(beam.kernel(1.0), 4), 1.0)
    assert (fitted.major_rad, fitted.minor_rad) == pytest.approx((minor * ratio, minor), rel=0.015)
    assert fitted.angle_rad == pytest.approx(angle, abs=0.02)
    assert beam.kernel(1.0).sum() == pytest.approx(beam.area_sr, rel=1e-4)


def test_the_angle_turns_from_north_through_east():
    kernel = Beam(major_rad=9, minor_rad=3, angle_rad=np.pi / 4).kernel(1.0)
    centre = len(kernel) // 2
    north_east, north_west = kernel[centre + 3, centre - 3], kernel[centre + 3, centre + 3]
    assert north_east > 0.5 > 0.01 > north_west


def test_a_single_fringe_has_no_beam():
    fringe = np.tile(np.cos(np.arange(-32, 32) / 3), (64, 1))
    with pytest.raises(InputError, match="no main lobe"):
        fit_beam(fringe, 1.0)
