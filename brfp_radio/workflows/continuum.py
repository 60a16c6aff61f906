"""A continuum image: a stack of one plane, streamed straight to the grid and kept in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from brfp_radio.errors import InputError
from brfp_radio.io.summary import plain
from brfp_radio.io.vis.observation import Observation, Part
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.progress import track
from brfp_radio.results.result import ImageResult
from brfp_radio.runtime.spreading import spreading_over
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.workers import Serial, Workers
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.continuum import band_of
from brfp_radio.workflows import biases
from brfp_radio.workflows.calibration import Gridder
from brfp_radio.workflows.plan import Plan, PlaneMaker, Reader

# A task pays for its own FFTs and sends back whole images, so it takes several parts; but a lost
# worker's task is done again, so not too many.
MOST_PARTS_PER_TASK = 16


class ContinuumPlan(Plan):
    def __init__(self, observation: Observation, settings: Settings) -> None:
        band = band_of(observation, settings.model, settings.cube.rest_hz)
        super().__init__(observation, band, settings)

    def run(self, make: PlaneMaker, workers: Workers, timings: Timings) -> ImageResult:
        readers = workers.needing(*self.observation.paths)
        source = WholeBand(self.observation.parts, self.read, readers)
        polarised = replace(source, read=replace(self.read, is_polarised=True))
        task = replace(self.task(source, 0, polarised), timings=timings)
        with spreading_over(workers):
            plane = make(task)
        biases.report_agreement([plane.summary])
        biases.report_upper_limit(plane)
        axis = plane.metadata.spectral
        summary = plain(self.summary | {"frequency_hz": axis and axis.first_hz} | plane.summary)
        return ImageResult(replace(plane, summary=summary), self.observation)


@dataclass(frozen=True)
class WholeBand:
    """A source whose one plane has all the data. The workers share out the parts."""

    parts: Sequence[Part]
    read: Reader
    workers: Workers

    def chunks(self, channel: int) -> Iterator[Chunk]:
        for part in track(self.parts, "Gridding"):
            yield from self.read(part)

    def measure(self, channel: int, gridder: Gridder) -> Measurement:
        if isinstance(self.workers, Serial):
            whole = gridder(self.chunks(channel))
        else:
            whole = self._measured_apart(gridder)
        is_zero = whole.n_visibilities and not any(e.power for e in whole.exposures.values())
        if is_zero and not self.read.is_polarised:
            raise InputError(
                "every selected visibility is zero; is --datacolumn the one you meant?"
            )
        return whole

    def _measured_apart(self, gridder: Gridder) -> Measurement:
        parts = self.parts
        size = min(max(len(parts) // (2 * self.workers.count), 1), MOST_PARTS_PER_TASK)
        shares = [parts[start : start + size] for start in range(0, len(parts), size)]
        done = self.workers.map(partial(_measure_share, self.read, gridder), shares)
        whole = Measurement(grid=gridder.grid, exposures={})
        for _, measurement in track(done, "Gridding", len(shares)):
            whole.absorb(measurement)
        return replace(whole, exposures=dict(sorted(whole.exposures.items())))


def _measure_share(read: Reader, gridder: Gridder, parts: Sequence[Part]) -> Measurement:
    return gridder(chunk for part in parts for chunk in read(part))
