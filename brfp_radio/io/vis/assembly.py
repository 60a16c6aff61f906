"""The chosen rows of one or more files, put together as one observation."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from brfp_radio.errors import NoDataError
from brfp_radio.io.frames import axes_in
from brfp_radio.io.vis.dataset import Catalogue
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.parts import ReadPlan, Stream
from brfp_radio.io.vis.probes.cross_hands import warn_of_absent_cross_hands, with_absent_cross_hands
from brfp_radio.io.vis.probes.examination import examined
from brfp_radio.io.vis.selection.census import pages
from brfp_radio.io.vis.selection.science import ChosenData
from brfp_radio.io.vis.selection.targets import Target, image_centre, target_name
from brfp_radio.io.vis.stokes import recipe_for, warn_of_lone_hands
from brfp_radio.io.vis.survey import Survey
from brfp_radio.measure.grid import Direction
from brfp_radio.measure.phase import PhaseRotation, axes_at

logger = logging.getLogger(__name__)

# Below this (0.2 microarcseconds) two centres differ only by rounding.
_SAME_CENTRE_RAD = 1e-12


def assemble(
    choices: Sequence[ChosenData],
    target: Target,
    by_stint: bool = False,
    only: Sequence[Window] | None = None,
) -> Observation:
    """Plan how to read a target, which has fields in each choice that has rows, and no others.

    `open_observation` describes `by_stint` and `only`.
    """
    centre = image_centre(target, choices[0].selection.phasecenter, choices[0])
    frames = {centre.frame, *(member.centre.frame for member in target)}
    if "B1950" in frames and len(frames) > 1:
        logger.warning("Converting B1950 positions, which may misplace the sky by half an arcsec.")
    windows = [window for index, each in enumerate(choices) for window in _windows(index, each)]
    if only is not None:
        windows = list(only)
    elif by_stint:
        windows = [part for each in windows for part in _by_stint(each, choices[each.dataset])]
    plans = []
    for index, choice in enumerate(choices):
        fields = [member for member in target if member.dataset == index]
        rotations = {member.field: _rotation(member.centre, centre) for member in fields}
        aims = {member.field: _offset(member.aim, centre) for member in fields}
        catalogue, stokes = choice.dataset.catalogue, choice.selection.stokes
        plan = _plan(index, choice, windows, rotations, aims)
        plans.append(with_absent_cross_hands(plan, catalogue, stokes))
        hands = (catalogue.setups[each].correlations for each in choice.setups)
        warn_of_lone_hands(stokes, hands, catalogue.path.name)
    survey = _survey(choices, plans)
    catalogues = [choice.dataset.catalogue for choice in choices]
    uvw_sample = survey.uvw_sample
    if len(uvw_sample) == 0:
        raise _nothing_usable(choices, plans, bool(survey.parts))
    for choice, plan in zip(choices, plans, strict=True):
        warn_of_absent_cross_hands(plan, choice.dataset.catalogue, choice.selection.stokes)
    windows = [
        replace(
            window,
            time_range_s=survey.window_times_s.get(index),
            site_itrf_m=_site(catalogues[window.dataset], survey.antennas.get(index, set())),
        )
        for index, window in enumerate(windows)
    ]
    first = min(survey.window_times_s)
    return Observation(
        paths=tuple(catalogue.path for catalogue in catalogues),
        target=target_name(target),
        phase_centre=centre,
        pointings=tuple(sorted(survey.pointings)),
        windows=tuple(windows),
        has_frequency=True,
        time_range_s=survey.time_range_s,
        site_itrf_m=windows[first].site_itrf_m,
        uvw_sample=uvw_sample,
        n_samples=survey.n_samples,
        parts=tuple(survey.parts),
        antenna_names=tuple(tuple(each.name for each in c.antennas) for c in catalogues),
        n_baselines=len(survey.baselines),
        integration_s=survey.integration_s or None,
        examine=partial(examined, survey.examinations),
    )


def check_usable(choice: ChosenData) -> None:
    """Raise NoDataError unless a chosen sample is unflagged."""
    catalogue, plan = choice.dataset.catalogue, _plan(0, choice, _windows(0, choice), {}, {})
    plan = with_absent_cross_hands(plan, catalogue, choice.selection.stokes)
    has_rows = False
    with plan.source.open() as reader:
        for page in pages(reader, catalogue):
            for stream, rows in plan.by_stream(page):
                for batch in stream.batches(rows.where(~rows.flagged)):
                    has_rows = True
                    if stream.unflagged(reader, batch).any():
                        return
    raise _nothing_usable([choice], [plan], has_rows)


def _site(catalogue: Catalogue, antennas: set[int]) -> tuple[float, float, float] | None:
    """Where a window was observed: in a file of several telescopes, among its own antennas."""
    places = [place for each in sorted(antennas) if any(place := catalogue.antennas[each].itrf_m)]
    if len(set(catalogue.telescopes)) == 1 or not places:
        return catalogue.site_itrf_m
    x, y, z = np.mean(places, axis=0).tolist()
    return x, y, z


def _windows(dataset: int, choice: ChosenData) -> list[Window]:
    catalogue, windows = choice.dataset.catalogue, []
    tracks = dict.fromkeys(catalogue.fields[field].ephemeris for field in choice.fields)
    for spw, channels in choice.wanted.channels.items():
        whole = catalogue.windows[spw]
        rest = (catalogue.rest_hz.get((field, spw)) for field in choice.fields)
        windows.append(
            Window(
                dataset=dataset,
                spw=spw,
                channels=tuple(channels.tolist()),
                frequency_hz=whole.frequency_hz[channels],
                width_hz=whole.width_hz[channels],
                frame=whole.frame,
                name=whole.name.strip(),
                rest_frequency_hz=next(filter(None, rest), None),
                ephemerides=tuple(filter(None, tracks)),
            )
        )
    return windows


def _by_stint(window: Window, choice: ChosenData) -> list[Window]:
    """Return a window for each stint that has rows in this one, if there are several."""
    setups = choice.dataset.catalogue.setups
    stints = [
        stint
        for stint, own in enumerate(choice.executions.setups)
        if any(window.spw in setups[each].windows for each in own)
    ]
    return [replace(window, stint=each) for each in stints] if len(stints) > 1 else [window]


def _rotation(old: Direction, new: Direction) -> PhaseRotation | None:
    rotation = PhaseRotation.between(axes_in(new.frame, old), axes_at(new))
    return None if np.abs(rotation.matrix - np.eye(3)).max() < _SAME_CENTRE_RAD else rotation


def _offset(aim: Direction, centre: Direction) -> tuple[float, float]:
    rotation = _rotation(aim, centre)
    return rotation.old_centre if rotation else (0.0, 0.0)


def _plan(
    dataset: int,
    choice: ChosenData,
    windows: list[Window],
    rotations: dict[int, PhaseRotation | None],
    aims: dict[int, tuple[float, float]],
) -> ReadPlan:
    catalogue = choice.dataset.catalogue
    recipes = {
        correlations: recipe_for(choice.selection.stokes, correlations, catalogue.path.name)
        for correlations in dict.fromkeys(catalogue.setups[s].correlations for s in choice.setups)
    }
    streams = tuple(
        Stream(
            setup=setup,
            window=index,
            spw=window.spw,
            stint=window.stint,
            channels=np.array(window.channels),
            frequency_hz=window.frequency_hz,
            reference_hz=catalogue.windows[window.spw].reference_hz,
            recipe=recipes[catalogue.setups[setup].correlations],
        )
        for index, window in enumerate(windows)
        for setup in choice.setups
        if window.dataset == dataset and window.spw in catalogue.setups[setup].windows
    )
    sizes, kinds = np.unique([each.dish_m for each in catalogue.antennas], return_inverse=True)
    return ReadPlan(
        source=choice.dataset.source,
        dataset=dataset,
        telescopes=catalogue.telescopes,
        executions=choice.executions,
        wanted=choice.wanted,
        streams=streams,
        rotations=rotations,
        aims=aims,
        subsets={},
        dish_sizes_m=tuple(sizes.tolist()),
        dish_kind=kinds,
        conjugate=choice.selection.conjugate,
        beam_model=choice.selection.pbmodel,
    )


def _survey(choices: Sequence[ChosenData], plans: list[ReadPlan]) -> Survey:
    shapes = [
        (count, n_channels)
        for choice, plan in zip(choices, plans, strict=True)
        for (_, setup), count in choice.n_rows.items()
        # The streams of one window's stints share these rows.
        for n_channels in {
            s.spw: len(s.channels) for s in plan.streams if s.setup == setup
        }.values()
    ]
    survey = Survey(
        expected_rows=sum(rows for rows, _ in shapes),
        expected_samples=sum(rows * channels for rows, channels in shapes),
    )
    for choice, plan in zip(choices, plans, strict=True):
        survey.add(plan, choice.dataset.catalogue)
    return survey


def _nothing_usable(
    choices: Sequence[ChosenData], plans: list[ReadPlan], has_rows: bool
) -> NoDataError:
    files = ", ".join(str(choice.dataset.catalogue.path) for choice in choices)
    if not has_rows and any(choice.selection.uvrange for choice in choices):
        lengths = [
            length for each in choices if each.n_rows for length in each.census.length_range_m
        ]
        return NoDataError(
            f"--uvrange leaves no unflagged baseline in {files}: "
            f"they span {min(lengths):.1f}~{max(lengths):.1f}m."
        )
    if any(each.absent and each.absent.are_needed for plan in plans for each in plan.streams):
        return NoDataError(
            f"The cross hands in {files} have no weight or are all flagged, and Stokes "
            f"{choices[0].selection.stokes} needs them. Choose --stokes I."
        )
    strict = any(len(stream.recipe.vetoes) > 1 for plan in plans for stream in plan.streams)
    return NoDataError(
        f"All the selected data in {files} are flagged, or have no baseline. Select others"
        + (", or try --stokes pseudoI if only some correlations are flagged." if strict else ".")
    )
