import numpy as np
import pytest

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.workflows.cube.common_beam import common_beam, enclosing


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


@pytest.mark.parametrize("scatter", [0, 1e-5, 1e-3, 0.05])
@pytest.mark.parametrize("arcsec", [1e-4, 2])
def test_the_common_beam_encloses_beams_that_are_nearly_alike(arcsec, scatter):
    factors = 1 + scatter * np.random.default_rng(0).standard_normal((4, 3))
    beams = [
        Beam(major_rad=a * arcsec * ARCSEC, minor_rad=0.77 * b * arcsec * ARCSEC, angle_rad=c)
        for a, b, c in factors
    ]
    common = enclosing(beams)
    for each in beams:
        assert (
            np.linalg.eigvals(np.linalg.solve(common.covariance, each.covariance)).max() < 1.000001
        )
    assert common.width_rad < (1.002 + 2 * scatter) * max(each.width_rad for each in beams)
