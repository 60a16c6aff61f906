"""A cube: a stack of many planes, whose data are sorted on disk, and which can be resumed."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from brfp_radio.errors import InputError
from brfp_radio.inference.cubes.waiting import Slices
from brfp_radio.inference.dirty import with_beam
from brfp_radio.inference.memory import Budget
from brfp_radio.io.summary import plain
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.workdir import MANIFEST, Workdir
from brfp_radio.progress import track
from brfp_radio.results import moments
from brfp_radio.results.cube.correlation import Correlation
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import MOMENTS
from brfp_radio.results.provenance import beam_summary
from brfp_radio.results.result import CubeResult
from brfp_radio.results.stack import Stack
from brfp_radio.results.store import DiskStore
from brfp_radio.runtime.processes import processes
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.workers import Serial, Workers
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.axis import axis_for
from brfp_radio.spectral.line_free import CubeChannels, announced, warn_of_drift
from brfp_radio.spectral.regridding import Regridder
from brfp_radio.spectral.search.choice import LineSearch
from brfp_radio.spectral.spill import Spill, Tally
from brfp_radio.spectral.windows import cube_windows
from brfp_radio.workflows import biases
from brfp_radio.workflows.calibration import gains_summary
from brfp_radio.workflows.checks.sensitivity import pooled_shifts
from brfp_radio.workflows.continuum import WholeBand
from brfp_radio.workflows.cross_validation import pooled
from brfp_radio.workflows.cube import notices
from brfp_radio.workflows.cube.channel import make_channel
from brfp_radio.workflows.cube.common_beam import common_beam
from brfp_radio.workflows.cube.gains import calibrate
from brfp_radio.workflows.cube.shared import (
    ranges_of,
    shared_beams,
    shared_scales,
    with_shared_weighting,
)
from brfp_radio.workflows.cube.slabs import noise_correlation, slab_tasks, solve_slab
from brfp_radio.workflows.plan import Plan, PlaneMaker, Reader, Task

logger = logging.getLogger(__name__)

# The warnings of a channel need no more baselines than this, and each task carries them.
DESCRIBED_BASELINES = 2000
# A process takes about as long to start as to image this many channels.
LEAST_CHANNELS = 4
# Fewer channels than this are imaged apart, since a plane's own prior is the finer.
LEAST_JOINED = 3


class CubePlan(Plan):
    """Makes a cube in `workdir`, taking up whatever is already done there."""

    store: DiskStore

    def __init__(self, paths: Sequence[Path], settings: Settings, workdir: Workdir) -> None:
        channels = CubeChannels(paths, settings.selection, settings.cube)
        observation = channels.open().examined()
        windows = cube_windows(observation, channels, settings.cube)
        axis = axis_for(list(windows.values()), settings.cube)
        is_given = channels.fits_continuum and not settings.cube.finds_line_free
        self._regridder = Regridder(windows, axis, settings.cube, is_given)
        if is_given and settings.cube.continuum_spw:
            warn_of_drift(windows[index] for index in self._regridder.columns)
        self._workdir = workdir
        super().__init__(observation, axis, settings)
        self._budget = Budget(self.grid, observation.pointings, settings, len(self.curvature))
        if settings.cube.finds_line_free:
            field_rad = max(self.grid.shape) * self.grid.cell_rad
            search = LineSearch(observation, self.read, field_rad, settings.cube.fitorder)
            windows = search.line_free({index: windows[index] for index in self._regridder.columns})
            self.summary |= announced(windows.values(), observation.paths)
            self._regridder = Regridder(windows, axis, settings.cube, fits_continuum=True)
        n_parts, pointings = len(observation.parts), observation.pointings
        self._spill = Spill(folder=workdir.path, n_parts=n_parts, axis=axis, pointings=pointings)
        polarised = settings.selection.polarised
        self._polarised = self._spill.in_layers(len(polarised))
        self.store = DiskStore(workdir.path, (axis.n_channels, *self.grid.shape), polarised)
        notices.announce(axis, self._regridder.oversampling)

    def run(self, make: PlaneMaker, workers: Workers, timings: Timings) -> CubeResult:
        with self._workdir.claimed(), self._pool(workers, make.__module__) as pool:
            settings = self.settings
            if isinstance(workers, Serial):
                # Each plane's solver gets its share of the memory.
                settings = replace(settings, run=replace(settings.run, workers=pool.count))
            workers = pool.needing(self.store.folder / MANIFEST)
            with timings.step("sorting"):
                self._tally = self._sort(workers)
            with timings.step("gains"):
                calibrated = self._calibrated(settings, workers)
            with timings.step("noise"):
                tasks = self._with_scales(calibrated, workers)
                tasks = with_shared_weighting(tasks, self._whole_band(workers))
                self._beam = common_beam(shared_beams(tasks, settings.beam, self._tally, workers))
            if self._slab_length:
                with timings.step("slabs"):
                    self._solve_slabs(tasks, workers)
            self._image(make, tasks, workers, timings)
            return self._result(workers, timings)

    def _result(self, workers: Workers, timings: Timings) -> CubeResult:
        store, weights = self.store, self._tally.total
        with timings.step("moments"):
            records = store.records()
            notices.report_channels(records, self._tally.n_invalid)
            biases.report_agreement(records)
            notices.report_leftovers(moments.total(store.planes("residual")))
            common = self._tally.continuum_share / np.where(weights > 0, weights, 1)
            oversampling = self._regridder.oversampling
            posterior = CubePosterior(
                read=store.digest,
                noise=moments.column(records, "map_noise_jy_per_beam"),
                axis=self.axis,
                grid=self.grid,
                correlation=Correlation.of(store.planes("residual"), oversampling, common),
            )
            sums = moments.ChannelSums(store.planes, posterior, self._beam)
            sums.share_out(workers)
            maps = {product.name: product.make(sums).astype(np.float32) for product in MOMENTS}
        figures: dict[str, Any] = {
            "beam": beam_summary(self._beam),
            "cross_validation": pooled(records),
        }
        figures["sensitivity"] = pooled_shifts(records)
        figures["gains"] = gains_summary(self._gains.table, self._gains.drifts, self.grid)
        summary = plain(self.summary | figures | sums.figures(records))
        if not summary["detected"]:
            logger.warning("Nothing was detected in any channel")
        whole = Plane(metadata=self.metadata, summary=summary, images=maps, gains=self._gains.table)
        if not (self.settings.extras.save_posterior or self.settings.extras.samples):
            posterior = sums.compact()
        return CubeResult(Stack(store=store, whole=whole, posterior=posterior), self._workdir)

    def _pool(self, workers: Workers, preload: str) -> AbstractContextManager[Workers]:
        """A cluster's workers, or else a process for each core."""
        if not isinstance(workers, Serial):
            return nullcontext(workers)
        cores, fitting = fft.get_workers(), self._at_once()
        count = min(cores, fitting, ceil(self.axis.n_channels / LEAST_CHANNELS))
        return processes(count, cores // count, preload)

    def _at_once(self) -> int:
        """How many processes the memory has room for."""
        if not self._slab_length:
            return self._budget.planes_that_fit()
        if not (slabs := self._budget.slabs_that_fit(self._slab_length)):
            raise InputError(
                f"the memory cannot hold the {self._slab_length} channels that are solved "
                "together; lower --imsize, raise --max-memory, or use --spectral-prior independent"
            )
        return min(slabs, self._budget.planes_that_fit())

    @cached_property
    def _slab_length(self) -> int:
        """Zero if the channels are imaged apart."""
        if not self.settings.joins_channels or self.axis.n_channels < LEAST_JOINED:
            return 0
        return min(self._budget.slab_length, self.axis.n_channels)

    def _sort(self, workers: Workers) -> Tally:
        """One pass over the data, and one more for any polarisation."""
        if not any(map(self._spill.has, range(self._spill.n_parts))):
            self._check_room()
        self._sort_into(self._spill, self.read, workers)
        tally = self._spill.tally()
        if not tally.total.any():
            raise InputError("nothing to image: the data in every channel of the cube are flagged")
        if self.settings.selection.polarised:
            self._sort_into(self._polarised, replace(self.read, is_polarised=True), workers)
        return tally

    def _sort_into(self, spill: Spill, read: Reader, workers: Workers) -> None:
        parts = [each for each in enumerate(self.observation.parts) if not spill.has(each[0])]
        readers = workers.needing(*self.observation.paths)
        done = readers.map(partial(spill.write, read, self._regridder), parts)
        for _ in track(done, "Sorting by channel", len(parts)):
            pass

    def _calibrated(self, settings: Settings, workers: Workers) -> dict[int, Task]:
        """A task for each channel that has data, with the gains that they all share."""
        described = self._described()
        tasks = {
            at: replace(
                self.task(self._spill, at, self._polarised),
                observation=described,
                settings=settings,
                slices=Slices(self.store.folder) if self._slab_length else None,
            )
            for at in np.flatnonzero(self._tally.total).tolist()
        }
        self._gains = calibrate(self._whole_band(workers), tasks, workers)
        return {at: self._gains.for_channel(task) for at, task in tasks.items()}

    def _whole_band(self, workers: Workers) -> Task:
        readers = workers.needing(*self.observation.paths)
        band = WholeBand(self.observation.parts, self.read, readers)
        return replace(self.task(band, 0), spacings=None)

    def _with_scales(self, tasks: Mapping[int, Task], workers: Workers) -> list[Task]:
        """The tasks, with the noise scales that each shares."""
        ranges = ranges_of(self._tally, self._regridder.dataset_of)
        scales = shared_scales(tasks, ranges, workers)
        notices.report_scales(ranges, scales, self.observation)
        return [replace(task, shared_scales=scales[at]) for at, task in tasks.items()]

    def _solve_slabs(self, tasks: Sequence[Task], workers: Workers) -> None:
        correlation = partial(noise_correlation, self._regridder, self._tally)
        slabs = list(slab_tasks(tasks, self._slab_length, correlation))
        wanted = [slab for slab in slabs if not slab.record.exists()]
        wanted.sort(key=lambda slab: abs(np.mean(slab.core) - self.axis.n_channels / 2))
        for _ in track(workers.map(solve_slab, wanted), "Joining channels", len(wanted)):
            pass
        notices.report_slabs((slab.core, slab.warnings) for slab in slabs)

    def _image(
        self, make: PlaneMaker, tasks: Sequence[Task], workers: Workers, timings: Timings
    ) -> None:
        store, beam, settings = self.store, self._beam, tasks[0].settings
        if settings.beam.is_common:
            settings = with_beam(settings, beam)
        wanted = [replace(task, settings=settings) for task in tasks if not store.has(task.channel)]
        if len(wanted) < len(tasks):
            logger.info("Resuming: %d of %d channels are left", len(wanted), len(tasks))
        # Lines lie mostly in the middle. Starting there leaves only quick channels for the end.
        wanted.sort(key=lambda task: abs(task.channel - store.shape[0] / 2))
        with timings.step("channels"):
            done = workers.map(partial(make_channel, make, store, beam), wanted)
            for _ in track(done, "Imaging channels", len(wanted)):
                pass
        blank = Plane(metadata=self.metadata, summary={"blank": notices.NO_DATA})
        for channel in range(store.shape[0]):
            if not store.has(channel):
                store.put(channel, blank)

    def _described(self) -> Observation:
        """The observation as the channels' warnings should see it, in little room."""
        whole, axis = self.observation, self.axis
        channels = replace(
            whole.windows[0],
            channels=(0,),
            frequency_hz=np.array([axis.first_hz]),
            width_hz=np.array([abs(axis.step_hz) * max(self._regridder.oversampling, 1)]),
        )
        sample = whole.uvw_sample
        longest = sample[np.abs(sample[:, :2]).max(axis=1).argmax()]
        sample = np.vstack([sample[:: ceil(len(sample) / DESCRIBED_BASELINES)], longest])
        return replace(whole, parts=(), windows=(channels,), uvw_sample=sample)

    def _check_room(self) -> None:
        folder = self.store.folder
        needed, free = self.store.n_bytes, shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"the cube's planes need {needed / 1e9:,.1f} GB, and {folder} has "
                f"{free / 1e9:,.1f} GB free; lower --nchan or --imsize, or change --workdir"
            )
