"""One beam for all the channels of a cube."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.results.provenance import as_radio_beams
from brfp_radio.workflows.cube.notices import named

logger = logging.getLogger(__name__)

# A beam this many times wider than another comes from other baselines. Across an octave, frequency
# alone makes none more than 1.5 times as wide as the median.
FAR_WIDER = 1.5
# Up to this share of the channels may be the edges of a band. More are a part of the cube.
MOST_PASSED_OVER = 1 / 3
# radio_beam's search adds a margin of up to this fraction, so it cannot gain less than that.
LEAST_GAIN = 1e-3
# radio_beam cannot deconvolve a beam from one that only touches it. This is its own least margin.
MARGIN = 5e-4


def common_beam(beams: Mapping[int, Beam]) -> Beam:
    """The beam that encloses those of these channels, but for a few that are far wider."""
    sizes = np.array([(each.major_rad, each.minor_rad) for each in beams.values()])
    ratios = dict(zip(beams, (sizes / np.median(sizes, axis=0)).max(axis=1), strict=True))
    wide = [channel for channel in beams if ratios[channel] > FAR_WIDER]
    if len(wide) > MOST_PASSED_OVER * len(beams):
        wide = []
    common = enclosing([beam for channel, beam in beams.items() if channel not in wide])
    if wide:
        logger.warning(
            "%s: left out of the common beam, since their own is up to %.2g times as wide as the "
            "median. They are restored with it all the same, and lack its fine detail; --start "
            "and --nchan can drop them",
            *(named(wide), max(ratios.values())),
        )
    blurs = {
        channel: max(common.major_rad / beam.major_rad, common.minor_rad / beam.minor_rad)
        for channel, beam in beams.items()
    }
    if blurred := [channel for channel in beams if blurs[channel] > FAR_WIDER]:
        logger.warning(
            "%s: the common beam is up to %.2g times as wide as their own. To keep their detail, "
            "image them apart, or give --restoringbeam a size",
            *(named(blurred), max(blurs.values())),
        )
    return common


def enclosing(beams: Sequence[Beam]) -> Beam:
    """Return the smallest beam to which all of these can be smoothed."""
    if len(beams) == 1:
        return beams[0]
    largest = max(beams, key=lambda each: each.area_sr)
    relative = np.linalg.solve(largest.covariance, [each.covariance for each in beams])
    growth = (1 + MARGIN) * float(np.linalg.eigvals(relative).real.max()) ** 0.5
    grown = replace(
        largest, major_rad=growth * largest.major_rad, minor_rad=growth * largest.minor_rad
    )
    if growth < 1 + MARGIN + LEAST_GAIN:
        return grown
    from astropy import units
    from radio_beam.commonbeam import common_manybeams_mve
    from radio_beam.utils import BeamError

    try:
        beam = common_manybeams_mve(as_radio_beams(beams))
    except BeamError:
        # Its search can end a little short of enclosing them all.
        return grown
    major, minor, angle = (float(x.to_value(units.rad)) for x in (beam.major, beam.minor, beam.pa))
    return Beam(major_rad=major, minor_rad=minor, angle_rad=(angle + np.pi / 2) % np.pi - np.pi / 2)
