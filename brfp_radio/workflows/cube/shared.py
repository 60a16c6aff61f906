"""What is measured once for a whole cube: the noise scales, the weighting, and a beam."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.inference.dirty import given_beam, imaging_scales, weighting_of
from brfp_radio.inference.response import NoiseScales, likelihood_of
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.gridding.weighting import Scheme
from brfp_radio.progress import track
from brfp_radio.runtime.workers import Workers
from brfp_radio.settings.image import BeamSettings
from brfp_radio.spectral.spill import Tally
from brfp_radio.workflows.cube.channel import unheard
from brfp_radio.workflows.plan import Task

# Where in its run of channels a noise scale is measured. A line is most often in the middle.
PROBE_PLACES = (0.05, 0.2, 0.8, 0.95)
# Beams are tried in this many channels before the cube is given up.
BEAM_TRIALS = 3


@dataclass(frozen=True)
class ChannelRange:
    """The channels that one file fills from the same windows. They share that file's noise."""

    dataset: int
    channels: tuple[int, ...]

    @property
    def probes(self) -> set[int]:
        return {self.channels[int(place * len(self.channels))] for place in PROBE_PLACES}


def ranges_of(tally: Tally, dataset_of: Callable[[int], int]) -> list[ChannelRange]:
    channels: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
    for dataset in sorted({dataset_of(window) for window in tally.weights}):
        own = [window for window in tally.weights if dataset_of(window) == dataset]
        present = np.array([tally.weights[window] > 0 for window in own])
        for channel in np.flatnonzero(present.any(axis=0)).tolist():
            channels[dataset, tuple(present[:, channel])].append(channel)
    return [ChannelRange(dataset, tuple(each)) for (dataset, _), each in channels.items()]


def shared_scales(
    tasks: Mapping[int, Task], ranges: Sequence[ChannelRange], workers: Workers
) -> dict[int, NoiseScales]:
    """Each channel's noise scales: the medians of those measured in a few of its range."""
    scales: dict[int, NoiseScales] = defaultdict(dict)
    probes = [tasks[channel] for channel in sorted(set().union(*(each.probes for each in ranges)))]
    if probes[0].settings.model.noise_scale is not None:
        return scales
    done = workers.map(_own_scales, probes)
    measured = {task.channel: own for task, own in track(done, "Measuring noise", len(probes))}
    for channel_range in ranges:
        found = [measured[channel] for channel in sorted(channel_range.probes)]
        medians = {
            group: float(np.median([each[group] for each in found if group in each]))
            for group in sorted(set().union(*found))
            if group[0] == channel_range.dataset
        }
        for channel in channel_range.channels:
            scales[channel] |= medians
    return scales


def with_shared_weighting(tasks: Sequence[Task], whole_band: Task) -> list[Task]:
    """The tasks, weighted by the density of the whole band unless each is to have its own."""
    scheme = whole_band.weighting
    if not isinstance(scheme, Scheme) or scheme.cells.is_centred or not scheme.needs_density:
        return list(tasks)
    measurement = replace(whole_band, selfcal="off").measure()
    known = [task.shared_scales or {} for task in tasks]
    usual = np.median([scale for each in known for scale in each.values()] or 1.0)
    scales = {
        group: float(np.median([each[group] for each in known if group in each] or usual))
        for group in {pointing.noise_group for pointing in measurement.exposures}
    }
    weighting = weighting_of(measurement, imaging_scales(scales, whole_band.settings.beam))
    return [replace(task, weighting=weighting) for task in tasks]


def shared_beams(
    tasks: Sequence[Task], settings: BeamSettings, tally: Tally, workers: Workers
) -> dict[int, Beam]:
    """By channel, what the integrated map's beam is to hold: the user's, all, or a median one."""
    if given := given_beam(settings):
        return {tasks[0].channel: given}
    if settings.is_common:
        batches = [tasks]
    else:
        weights = tally.total
        by_weight = sorted(tasks, key=lambda task: weights[task.channel])
        places = np.linspace(len(tasks) // 2, len(tasks) - 1, BEAM_TRIALS).astype(int)
        batches = [[by_weight[place]] for place in places]
    for batch in batches:
        done = track(workers.map(_own_beam, batch), "Fitting beams", len(batch))
        fits = {task.channel: fit for task, fit in sorted(done, key=lambda each: each[0].channel)}
        if beams := {channel: fit for channel, fit in fits.items() if isinstance(fit, Beam)}:
            return beams
    raise InputError(str(next(iter(fits.values()))))


def _own_scales(task: Task) -> NoiseScales:
    """The scales that a channel's visibilities imply; none if they cannot be imaged."""
    try:
        with unheard():
            return replace(task, spacings=None, slices=None).infer(task.measure()).noise_scales
    except InputError:
        return {}


def _own_beam(task: Task) -> Beam | InputError:
    """The fit to a channel's PSF, or why there is none."""
    try:
        measurement = replace(task, selfcal="off").measure()
        scales = {p.noise_group: 1.0 for p in measurement.exposures} | (task.shared_scales or {})
        likelihood = likelihood_of(measurement, scales)
        return task.imager(measurement, likelihood, scales).beam
    except InputError as error:
        return error
