"""Which fields make one target, and where the image of it is centred."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import degrees, radians

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import axes_in, parse_direction
from brfp_radio.io.vis.selection.aims import aims_of
from brfp_radio.io.vis.selection.bodies import Bodies
from brfp_radio.io.vis.selection.science import ChosenData
from brfp_radio.io.vis.selection.syntax import as_ranges, integers, listing
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction
from brfp_radio.measure.phase import axes_at, direction_of
from brfp_radio.settings.option import warn_of_no_effect

logger = logging.getLogger(__name__)

# Fields of one name, or that were asked for together, may leave gaps between their beams.
_WIDEST_GAP_BEAMS = 20
_WIDEST_GAP_RAD = radians(0.5)
# Centres closer than this are one pointing, as when epochs follow a star's proper motion.
_SAME_POINTING_BEAMS = 0.1
_UNKNOWN_DISH_M = 12.0
# Past this, the plane of the image no longer stands for the sky around the fields.
_FARTHEST_CENTRE_RAD = radians(5)


@dataclass(frozen=True, kw_only=True)
class TargetField:
    """A chosen field of one of the files.

    `centre` is its phase centre, and `aim` is where the dishes pointed. `beam_rad` is about the
    primary beam's FWHM. `body` numbers the moving body that the field follows, from 1; it is 0 for
    a fixed field.
    """

    dataset: int
    field: int
    name: str
    centre: Direction
    aim: Direction
    beam_rad: float
    body: int
    asked_for: bool


Target = tuple[TargetField, ...]


def find_targets(choices: Sequence[ChosenData]) -> list[Target]:
    """Group the chosen fields of all files: those that overlap, directly or through others."""
    members = _members(choices)
    vectors = np.array([axes_in(members[0].centre.frame, each.aim)[2] for each in members])
    beams = np.array([each.beam_rad for each in members])
    names = np.array([each.name for each in members])
    asked = np.array([each.asked_for for each in members])
    bodies = np.array([each.body for each in members])
    gap = np.maximum(beams, np.minimum(_WIDEST_GAP_BEAMS * beams, _WIDEST_GAP_RAD))

    label = np.full(len(members), -1)
    for seed in range(len(members)):
        queue = [seed] if label[seed] < 0 else []
        label[queue] = seed
        for index in queue:
            related = (names == names[index]) | (asked & asked[index])
            near = np.linalg.norm(vectors - vectors[index], axis=1) <= np.where(related, gap, beams)
            joining = np.flatnonzero(near & (bodies == bodies[index]) & (label < 0))
            label[joining] = seed
            queue.extend(joining.tolist())
    return [tuple(members[i] for i in np.flatnonzero(label == each)) for each in np.unique(label)]


def sole_target(choices: Sequence[ChosenData]) -> Target:
    """The one target that the choices hold, or a request to pick one."""
    targets = find_targets(choices)
    if len(targets) == 1:
        return targets[0]
    if len(choices) == 1:
        options = (f"{target_name(each)} (--field {field_ids(each)})" for each in targets)
        raise InputError(
            f"{choices[0].dataset.catalogue.path} holds {len(targets)} targets that cannot "
            f"share one image: {listing(options)}. Choose one with --field."
        )
    options = (
        f"{target_name(each)} (in {choices[each[0].dataset].dataset.catalogue.path.name})"
        for each in targets
    )
    raise InputError(
        f"The files hold {len(targets)} targets that cannot share one image: "
        f"{listing(options)}. Choose one with --field, and give only the files that hold it."
    )


def target_name(target: Target) -> str:
    """The fields' name; for a mosaic that numbers its fields, what their names share."""
    names = [member.name.strip() for member in target]
    stems = {re.sub(r"[_-]\d+$", "", name) for name in names}
    return stems.pop() if len(stems) == 1 and len(set(names)) > 1 else names[0]


def field_ids(target: Target) -> str:
    """The --field that picks a target out of one file."""
    return as_ranges(member.field for member in target)


def image_centre(target: Target, phasecenter: str, first: ChosenData) -> Direction:
    """--phasecenter if given, else the field's centre, or the middle of a mosaic."""
    if phasecenter.upper() in ("", "TRACKFIELD"):
        if phasecenter and not target[0].body:
            warn_of_no_effect("phasecenter", "as TRACKFIELD on a field that has no ephemeris")
        return _middle(target)
    if integers(phasecenter) and phasecenter.isdigit():
        centre = _centre_of_field(int(phasecenter), target, first)
    else:
        centre = parse_direction(phasecenter, target[0].centre.frame)
    offsets = _offsets([member.aim for member in target], centre)
    nearest = float(np.arccos(min(offsets[:, 2].max(), 1.0)))
    if nearest > _FARTHEST_CENTRE_RAD:
        raise InputError(
            f"--phasecenter {phasecenter!r} lies {degrees(nearest):.1f}° from "
            f"{target_name(target)}. Check its signs and units, or leave it out."
        )
    if nearest > max(member.beam_rad for member in target):
        logger.warning(
            "--phasecenter lies %.0f″ from the nearest pointing, outside the primary beam.",
            degrees(nearest) * 3600,
        )
    return centre


def _offsets(directions: Sequence[Direction], centre: Direction) -> Floats:
    """Their direction cosines (l, m, n) from `centre`."""
    return np.array([axes_in(centre.frame, each)[2] for each in directions]) @ axes_at(centre).T


def _middle(target: Target) -> Direction:
    first = target[0].centre
    offsets = _offsets([member.centre for member in target], first)
    if np.hypot(offsets[:, 0], offsets[:, 1]).max() < _SAME_POINTING_BEAMS * target[0].beam_rad:
        return first
    middle = (offsets.min(axis=0) + offsets.max(axis=0)) / 2
    return direction_of(middle @ axes_at(first), first.frame)


def _centre_of_field(index: int, target: Target, first: ChosenData) -> Direction:
    """As in tclean, the ID is one of the first file's, and need not be selected."""
    for member in target:
        if (member.dataset, member.field) == (0, index):
            return member.centre
    fields = first.dataset.catalogue.fields
    centre = fields[index].centre if index < len(fields) else None
    if centre is None or fields[index].ephemeris is not None:
        known = listing(
            f"{member.field} ({member.name})" for member in target if not member.dataset
        )
        raise InputError(f"--phasecenter {index} is no field with a position. Choose from {known}.")
    return centre


def _members(choices: Sequence[ChosenData]) -> list[TargetField]:
    members, bodies = [], Bodies()
    for dataset, choice in enumerate(choices):
        if not choice.fields:
            continue
        catalogue, beam_rad = choice.dataset.catalogue, _beam_rad(choice)
        aims = aims_of(catalogue, choice.fields, beam_rad)
        for index in choice.fields:
            field, body = catalogue.fields[index], 0
            if (centre := field.centre) is None:
                raise InputError(
                    f"Field {index} ({field.name}) of {catalogue.path} {field.problem}."
                )
            if field.ephemeris is not None:
                body, centre = bodies.place(field, choice.census.first_s[index])
            members.append(
                TargetField(
                    dataset=dataset,
                    field=index,
                    name=field.name,
                    centre=centre,
                    aim=aims.get(index, centre),
                    beam_rad=beam_rad,
                    body=body,
                    asked_for=bool(choice.selection.field),
                )
            )
    return members


def _beam_rad(choice: ChosenData) -> float:
    catalogue = choice.dataset.catalogue
    lowest_hz = min(
        catalogue.windows[window].frequency_hz.min() for window in choice.wanted.channels
    )
    if not lowest_hz > 0:
        raise InputError(
            f"{catalogue.path} has a channel at {lowest_hz:g} Hz. Leave its window out with --spw."
        )
    dish_m = min(
        (each.dish_m for each in catalogue.antennas if each.dish_m), default=_UNKNOWN_DISH_M
    )
    return 1.2 * SPEED_OF_LIGHT / float(lowest_hz) / dish_m
