"""What the user must know of the data themselves: repeats, and beams that are not known."""

import logging
from collections.abc import Iterable
from math import hypot

from brfp_radio.errors import InputError
from brfp_radio.io.vis.observation import Observation, Repeat
from brfp_radio.measure.beams.apertures import is_vlbi
from brfp_radio.measure.beams.primary import field_of_view, is_guessed, radius_at
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.patches import LEAST_USEFUL, MosaicGrid
from brfp_radio.measure.visibilities import Pointing

logger = logging.getLogger(__name__)

# VLBI needs no correction while even the largest of dishes would keep this share of the flux.
LARGEST_DISH, UNATTENUATED = Pointing(dishes_m=(110.0, 110.0)), 0.99


def check_repeats(observation: Observation) -> None:
    """Refuse visibilities that come in twice, and warn of those that may."""
    for repeat in observation.repeats:
        if repeat.is_exact:
            raise InputError(
                f"{_subject(repeat)} the same visibilities, which would count twice and hide "
                f"noise. {_remedy(repeat)}."
            )
    for repeat in observation.repeats:
        logger.warning(
            "%s the same baselines at the same times and frequencies, as when data are averaged or "
            "calibrated again. Their noise counts twice, so the error bars are up to √2 too "
            "small. %s",
            *(_subject(repeat), _remedy(repeat)),
        )


def _subject(repeat: Repeat) -> str:
    (first, second), (one, other) = repeat.paths, repeat.windows
    if first != second:
        return f"{first} and {second} hold"
    if one != other:
        return f"Windows {one} and {other} of {first} hold"
    return f"Pairs of rows in window {one} of {first} hold"


def _remedy(repeat: Repeat) -> str:
    if repeat.paths[0] != repeat.paths[1]:
        return "Give only one of the files, or select parts of them that do not overlap"
    if repeat.windows[0] != repeat.windows[1]:
        return "Leave one of the windows, or the channels that they share, out with --spw"
    return "Concatenate again with each observation once, or choose one copy with --field or --scan"


def report_beams(observation: Observation, grid: Grid, frequency_hz: float) -> list[str]:
    """Warn of each primary beam that is a guess or unknown. The notes are for the headers."""
    pointings, notes = observation.pointings, []
    reach_rad = hypot(*grid.shape) * grid.cell_rad / 2
    affected = "the whole fit" if isinstance(grid, MosaicGrid) else "the pb and pbcor images"
    # A file of several telescopes may hold bands that only some of them have.
    bands = {(each.dataset, float(each.frequency_hz.mean())) for each in observation.windows}
    if guessed := [
        each
        for each in pointings
        if all(is_guessed(each, hertz) for dataset, hertz in bands if dataset == each.dataset)
    ]:
        notes.append(f"The primary beam of {_named(guessed)} is a guess")
        logger.warning(
            "The primary beam of %s is not known for these dishes and this band. An Airy pattern "
            "for their size stands in, which affects %s",
            *(_named(guessed), affected),
        )
    unattenuated_rad = radius_at(LARGEST_DISH, frequency_hz, UNATTENUATED)
    unknown = [
        each
        for each in pointings
        if field_of_view([each], frequency_hz) is None
        and not (is_vlbi(each.telescope) and _offset(each) + reach_rad < unattenuated_rad)
    ]
    if unknown:
        notes.append(f"The primary beam of {_named(unknown)} is unknown, and was not corrected for")
        logger.warning(
            "The primary beam of %s is not known, and is taken as one: the pbcor images are not "
            "corrected for it, so sources far from the pointing centre are too faint",
            _named(unknown),
        )
    if all(_offset(p) - reach_rad > radius_at(p, frequency_hz, LEAST_USEFUL) for p in pointings):
        logger.warning("The image lies outside the primary beam, so the pbcor images are blank")
    return notes


def _offset(pointing: Pointing) -> float:
    return hypot(pointing.east_rad, pointing.north_rad)


def _named(pointings: Iterable[Pointing]) -> str:
    names = sorted({each.telescope for each in pointings})
    return ", ".join(repr(name) if name else "this telescope" for name in names)
