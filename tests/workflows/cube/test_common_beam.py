import pytest

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.workflows.cube.common_beam import common_beam


@pytest.mark.parametrize(
    ("widths", "common", "words"),
    [
        ((1.0, 1.1, 1.2), 1.2, ""),
        ((8, 1.0, 1.0, 1.1, 1.1, 8), 1.1, "Channels 0, 5: left out of the common beam"),
        ((1.0, 1.0, 1.0, 8, 8), 8, "Channels 0~2: the common beam is up to 8 times"),
        ((1.0, 8, 8, 8), 8, "Channel 0: the common beam is up to 8 times"),
    ],
)
def test_a_few_wide_beams_are_passed_over_and_many_are_told_of(caplog, widths, common, words):
    beams = [Beam(major_rad=w * ARCSEC, minor_rad=0.8 * w * ARCSEC, angle_rad=0.3) for w in widths]
    found = common_beam(dict(enumerate(beams)))
    assert found.major_rad == pytest.approx(common * ARCSEC, rel=5e-3)
    assert words in caplog.text
    assert len(caplog.records) == bool(words)
