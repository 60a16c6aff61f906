"""From files to a cube: sort the data by channel, measure what is shared, image each channel."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path

import numpy as np
from scipy import fft

from brfp_radio.errors import InputError
from brfp_radio.inference.memory import planes_that_fit
from brfp_radio.inference.short_spacings import open_short_spacings
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import open_observation
from brfp_radio.io.workdir import MANIFEST, Workdir
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.progress import track
from brfp_radio.results import provenance
from brfp_radio.results.cube import moments
from brfp_radio.results.cube.result import CubeResult
from brfp_radio.results.cube.store import Store
from brfp_radio.results.cube.summary import Cube, summed_up
from brfp_radio.runtime.processes import processes
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.workers import Serial, Workers
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.axis import axis_for
from brfp_radio.spectral.regridding import Regridder
from brfp_radio.spectral.spill import Spill, Tally
from brfp_radio.spectral.windows import ChannelSelection, CubeWindow, bands_of
from brfp_radio.workflows.cube import notices
from brfp_radio.workflows.cube.channel import Channel, ChannelImager, ChannelTask
from brfp_radio.workflows.cube.shared import ranges_of, shared_beam, shared_scales
from brfp_radio.workflows.planning import planned_grid

logger = logging.getLogger(__name__)

# The warnings of a channel need no more baselines than this, and each task carries them.
DESCRIBED_BASELINES = 2000
# A process takes about as long to start as to image this many channels.
LEAST_CHANNELS = 4


def image_cube(
    paths: Sequence[Path], settings: Settings, workers: Workers, workdir: Workdir, timings: Timings
) -> CubeResult:
    """Make a cube in `workdir`, taking up whatever is already done there."""
    with timings.step("open"):
        roles = ChannelSelection(paths, settings.selection, settings.cube.continuum_spw)
        observation = open_observation(paths, roles.to_read)
        bands = bands_of(observation, roles, settings.cube)
        run = _Run(observation, bands, settings, workdir.path)
    with workdir.claimed(), run.spread_over(workers):
        with timings.step("sorting"):
            tally = run.sort()
        with timings.step("noise"):
            orders, beam = run.prepare(tally)
        with timings.step("channels"):
            run.image(orders, beam)
        with timings.step("moments"):
            cube = run.sum_up(tally, beam)
    summary = provenance.run_summary(observation, cube.metadata, settings) | cube.summary
    return CubeResult(cube, summary, workdir)


class _Run:
    """The plan of one cube, and its steps in order."""

    def __init__(
        self,
        observation: Observation,
        bands: Mapping[int, CubeWindow],
        settings: Settings,
        folder: Path,
    ) -> None:
        self._observation, self._settings = observation, settings
        self._workers: Workers = Serial()
        axis = axis_for(list(bands.values()), settings.cube)
        self._regridder = Regridder(bands, axis, settings.cube)
        grid = planned_grid(observation, settings, float(axis.frequency_hz.min()))
        self._spacings = open_short_spacings(settings.short_spacings, observation, grid, axis)
        self._metadata = provenance.metadata_of(observation, grid, axis, settings)
        self._spill = Spill(
            folder=folder,
            n_parts=len(observation.parts),
            axis=axis,
            pointings=observation.pointings,
        )
        self._store = Store(folder, (axis.n_channels, *grid.shape))
        self._imager = ChannelImager(
            spill=self._spill, grid=grid, settings=settings, observation=self._described()
        )
        notices.announce(axis, self._regridder.oversampling)

    @contextmanager
    def spread_over(self, workers: Workers) -> Iterator[None]:
        """Use a cluster's workers in this block, or else a process for each core."""
        with ExitStack() as stack:
            if isinstance(workers, Serial):
                imager, settings, cores = self._imager, self._settings, fft.get_workers()
                fitting = planes_that_fit(imager.grid, self._observation.pointings, settings)
                count = min(cores, fitting, ceil(self._spill.axis.n_channels / LEAST_CHANNELS))
                workers = stack.enter_context(processes(count, cores // count, imager.__module__))
                # Each plane's solver gets its share of the memory.
                sharing = replace(settings.run, workers=workers.count)
                self._imager = replace(imager, settings=replace(settings, run=sharing))
            self._workers = workers.needing(self._store.folder / MANIFEST)
            yield

    def sort(self) -> Tally:
        """The one pass over the data."""
        parts = [
            each for each in enumerate(self._observation.parts) if not self._spill.has(each[0])
        ]
        if len(parts) == self._spill.n_parts:
            self._check_room()
        readers = self._workers.needing(*self._observation.paths)
        done = readers.map(partial(self._spill.write, self._regridder), parts)
        for _ in track(done, "Sorting by channel", len(parts)):
            pass
        tally = self._spill.tally()
        if not tally.total.any():
            raise InputError("nothing to image: the data in every channel of the cube are flagged")
        return tally

    def prepare(self, tally: Tally) -> tuple[list[ChannelTask], Beam]:
        """An order for each channel that has data, and the beam that they are summed at."""
        stretches = ranges_of(tally, self._regridder.dataset_of)
        scales = shared_scales(self._imager, stretches, self._workers)
        notices.report_scales(stretches, scales, self._observation)
        orders = [
            ChannelTask(channel=channel, scales=scales[channel], spacings=self._spacings[channel])
            for channel in np.flatnonzero(tally.total).tolist()
        ]
        return orders, shared_beam(self._imager, orders, tally, self._workers)

    def image(self, orders: Sequence[ChannelTask], beam: Beam) -> None:
        store, imager = self._store, self._imager
        if self._settings.beam.is_common:
            angles = f"{beam.major_rad!r}rad,{beam.minor_rad!r}rad,{beam.angle_rad!r}rad"
            fixed = replace(self._settings.beam, restoringbeam=angles)
            imager = replace(imager, settings=replace(imager.settings, beam=fixed))
        wanted = [order for order in orders if not store.has(order.channel)]
        if len(wanted) < len(orders):
            logger.info("Resuming: %d of %d channels are left", len(wanted), len(orders))
        # Lines lie mostly in the middle. Starting there leaves only quick channels for the end.
        wanted.sort(key=lambda order: abs(order.channel - store.shape[0] / 2))
        done = self._workers.map(partial(imager.image, beam), wanted)
        for order, made in track(done, "Imaging channels", len(wanted)):
            store.put(order.channel, made)
        for channel in range(store.shape[0]):
            if not store.has(channel):
                store.put(channel, Channel(record={"blank": notices.NO_DATA}))

    def sum_up(self, tally: Tally, beam: Beam) -> Cube:
        records = self._store.records()
        notices.report_channels(records, tally.n_invalid)
        notices.report_single_dish(records)
        notices.report_leftovers(moments.total(self._store.planes("residual")))
        most_lag = ceil(moments.CORRELATED_CHANNELS * max(self._regridder.oversampling - 0.01, 1))
        weights = tally.total
        correlation = moments.Correlation(
            by_lag=moments.correlation_by_lag(self._store.planes("residual"), most_lag),
            common=tally.continuum_share / np.where(weights > 0, weights, 1),
        )
        return summed_up(self._store, records, self._metadata, beam, correlation)

    def _described(self) -> Observation:
        """The observation as the channels' warnings should see it, in little room."""
        whole, axis = self._observation, self._spill.axis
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
        folder = self._store.folder
        needed, free = self._store.n_bytes, shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"the cube's planes need {needed / 1e9:,.1f} GB, and {folder} has "
                f"{free / 1e9:,.1f} GB free; lower --nchan or --imsize, or change --workdir"
            )
