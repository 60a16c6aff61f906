"""A cube's channels in overlapping slabs, each of which is solved as one."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.errors import InputError
from brfp_radio.inference.cubes.slab import Slab, SlabChannel
from brfp_radio.inference.cubes.waiting import Slices
from brfp_radio.inference.memory import Budget
from brfp_radio.io.workdir import replacing
from brfp_radio.spectral.regridding import Regridder
from brfp_radio.spectral.spill import Tally
from brfp_radio.workflows.checks.sensitivity import PRIORS
from brfp_radio.workflows.cross_validation import for_training
from brfp_radio.workflows.cube.channel import unheard
from brfp_radio.workflows.plan import Task

logger = logging.getLogger(__name__)

# A slab's margins, which only inform its core, each take up this share of it. That is one step of
# the widest lattice along the spectrum.
MARGIN_SHARE = 1 / 6


@dataclass(frozen=True, kw_only=True, eq=False)
class SlabTask:
    """The tasks of a `core` of channels and of its margins, in a cube that has `total`."""

    tasks: Sequence[Task]
    core: range
    correlation: Floats
    total: int
    tuning: Tuning = DEFAULT

    @property
    def slices(self) -> Slices:
        assert self.tasks[0].slices is not None
        return self.tasks[0].slices

    @property
    def record(self) -> Path:
        """It holds the slab's warnings, and is written last."""
        return self.slices.path(f"slab-{self.core.start}", self.tuning, ".json")

    @property
    def warnings(self) -> dict[str, str]:
        return dict(json.loads(self.record.read_text()))


def slab_tasks(
    tasks: Sequence[Task], longest: int, correlation: Callable[[Sequence[int]], Floats]
) -> Iterator[SlabTask]:
    """Every slab that these channels' products will ask for. None has more than `longest`."""
    run, first, last = tasks[0].settings.run, tasks[0].channel, tasks[-1].channel
    for core, whole in slabs_of(range(first, last + 1), longest):
        own = [task for task in tasks if task.channel in whole]
        if not any(task.channel in core for task in own):
            continue
        tied = correlation([task.channel for task in own])
        yield (slab := SlabTask(tasks=own, core=core, correlation=tied, total=len(tasks)))
        if run.cross_validate:
            yield replace(slab, tasks=list(map(for_training, own)))
        if run.sensitivity:
            yield from (replace(slab, tuning=tuning) for tuning in PRIORS.values())


def slabs_of(channels: range, longest: int) -> list[tuple[range, range]]:
    """The fewest cores of about one length that hold each channel once; and each with margins."""
    margin = round(MARGIN_SHARE * longest)
    inner = len(channels) - 2 * margin
    count = max(-(-inner // (longest - 2 * margin)), 1)
    # The first and the last have one margin, and so room for a longer core.
    cuts = [0, *(margin + inner * each // count for each in range(1, count)), len(channels)]
    return [
        (channels[start:stop], channels[max(start - margin, 0) : stop + margin])
        for start, stop in pairwise(cuts)
    ]


def noise_correlation(regridder: Regridder, tally: Tally, channels: Sequence[int]) -> Floats:
    """Between these rising channels: from the correlator, the regridding and the continuum fit."""
    span, total = range(channels[0], channels[-1] + 1), tally.total[channels]
    places = np.ix_(*[np.subtract(channels, span.start)] * 2)
    thermal = np.zeros((len(channels),) * 2)
    for window, weights in tally.weights.items():
        if (share := np.sqrt(weights[channels] / total)).any():
            thermal += np.outer(share, share) * regridder.correlation(window, span)[places]
    common = tally.continuum_share[channels] / total
    return np.sqrt(np.outer(1 - common, 1 - common)) * thermal + np.sqrt(np.outer(common, common))


def solve_slab(slab: SlabTask) -> None:
    """Put each channel's share in the work folder. Bad data are left for the channel to report."""
    with unheard() as warnings:
        try:
            _put_shares(slab)
        except InputError as error:
            logger.warning("could not be solved together, and so were imaged apart: %s", error)
    with replacing(slab.record) as file:
        file.write(json.dumps(warnings).encode())


def _put_shares(slab: SlabTask) -> None:
    channels = {at: own for at, task in enumerate(slab.tasks) if (own := _channel(task))}
    if not channels:
        return
    tied, task = slab.correlation[np.ix_(*[list(channels)] * 2)], slab.tasks[0]
    joint = Slab(channels=list(channels.values()), correlation=tied, total=slab.total)
    budget = Budget(
        task.metadata.grid, task.observation.pointings, task.settings, len(task.curvature)
    )
    for channel, share in joint.infer(slab.core, budget.slab_solver(len(channels)), slab.tuning):
        slab.slices.put(channel, slab.tuning, share)


def _channel(task: Task) -> SlabChannel | None:
    try:
        with unheard():
            measurement = replace(task, weighting=None).measure()
        shared, given = task.shared_scales or {}, task.settings.model.noise_scale
        return SlabChannel(
            task.channel, measurement, shared, given, task.spacings, task.mask, task.hint
        )
    except InputError:
        return None
