"""Where the dishes pointed, which a shift of the phase centre leaves behind."""

import logging
from collections.abc import Sequence
from math import degrees

import numpy as np

from brfp_radio.io.frames import axes_in
from brfp_radio.io.vis.dataset import Catalogue
from brfp_radio.measure.grid import Direction

logger = logging.getLogger(__name__)

# An offset below this share of the beam changes it by under 0.3%: a change of frame, or rounding.
_SAME_AIM_BEAMS = 0.002
# Nobody shifts to where no dish saw the sky. So far out, the record is stale or of another equinox.
_FARTHEST_AIM_BEAMS = 5.0


def aims_of(catalogue: Catalogue, chosen: Sequence[int], beam_rad: float) -> dict[int, Direction]:
    """The pointing centres of those chosen fields that have theirs away from the phase centre."""
    offsets: dict[int, float] = {}
    # A mosaic that was shifted to one centre is credible if any of its pointings lies near that.
    nearest: dict[Direction | None, float] = {}
    for index, field in enumerate(catalogue.fields):
        if field.centre is not None and field.aim is not None:
            offsets[index] = _separation_rad(field.centre, field.aim)
            nearest[field.centre] = min(nearest.get(field.centre, np.inf), offsets[index])
    aims, doubted = {}, []
    for index in chosen:
        field = catalogue.fields[index]
        if field.aim is not None and offsets.get(index, 0.0) > _SAME_AIM_BEAMS * beam_rad:
            if nearest[field.centre] < _FARTHEST_AIM_BEAMS * beam_rad:
                aims[index] = field.aim
            else:
                doubted.append(index)
    if doubted:
        logger.warning(
            "%s says that the dishes pointed %.3g° from the phase centre, far outside their beam. "
            "That is ignored, and the primary beam is put on the phase centre. If it is true, the "
            "pbcor images are wrong.",
            *(catalogue.path.name, degrees(offsets[doubted[0]])),
        )
    if aims:
        logger.info(
            "The dishes of %s pointed up to %.3g″ from its phase centre: the primary beam follows.",
            *(catalogue.path.name, 3600 * degrees(max(offsets[index] for index in aims))),
        )
    return aims


def _separation_rad(first: Direction, second: Direction) -> float:
    one, other = (axes_in(first.frame, each)[2] for each in (first, second))
    return float(np.arctan2(np.linalg.norm(np.cross(one, other)), one @ other))
