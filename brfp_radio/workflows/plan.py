"""The seam between a continuum image and a cube. Above it there is only a stack of planes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.curvature import FLAT, Curvature
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.inference.cubes.waiting import Slices
from brfp_radio.inference.dirty import DirtyImager, Regrid
from brfp_radio.inference.infer import Inference, infer
from brfp_radio.inference.memory import solver_within
from brfp_radio.inference.response import NoiseScales
from brfp_radio.inference.short_spacings import ShortSpacings, open_short_spacings
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.io.vis.observation import Observation, Part
from brfp_radio.io.vis.parts import RowRange
from brfp_radio.measure.gains.solution import GainSolution, SharedGains
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.gridding.coverage import without_shorter
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.weighting import Scheme, Weighting
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.results import provenance
from brfp_radio.results.plane import Plane
from brfp_radio.results.result import CubeResult, ImageResult
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.workers import Workers
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.continuum import at_reference
from brfp_radio.workflows import biases
from brfp_radio.workflows.calibration import AVERAGING, Gridder, given_gains
from brfp_radio.workflows.checks import inputs
from brfp_radio.workflows.checks.idle_options import warn_of_idle_options
from brfp_radio.workflows.planning import (
    planned_curvature,
    planned_grid,
    planned_scheme,
    planned_shortest,
)
from brfp_radio.workflows.start_model import hints_from

if TYPE_CHECKING:
    from brfp_radio.io.images.mask import Masks


@dataclass(frozen=True)
class Reader:
    """The one place where a run reads its data, for any kind of stack. It pickles.

    If `is_polarised` it reads Q, U and V instead of I.
    """

    spectral_index: float
    reference_hz: float
    shortest_wavelengths: float = 0.0
    is_polarised: bool = False

    def __call__(self, part: Part) -> Iterator[Chunk]:
        if self.is_polarised:
            assert isinstance(part, RowRange)
            part = replace(part, is_polarised=True)
        chunks = at_reference(part.chunks(), self.spectral_index, self.reference_hz)
        if shortest := self.shortest_wavelengths:
            return (without_shorter(chunk, shortest) for chunk in chunks)
        return chunks


class Source(Protocol):
    """Each plane's data, which may be asked for again and again."""

    def chunks(self, channel: int) -> Iterator[Chunk]: ...

    def measure(self, channel: int, gridder: Gridder) -> Measurement:
        """The sums over those chunks."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """All that one plane needs. `observation` is only described, never read.

    `shared_scales` are the noise scales of the plane's neighbours, and None if it has none.
    `weighting` is a `Scheme` if the plane's own density settles it, and None for natural weights.
    `selfcal` is what the plane itself solves for, which in a cube is less than the run does.
    `gains` are divided out of its data first. `shared_gains` is the prior of any others, if
    its neighbours have measured them. `polarised` has the same data's Q, U and V, if wanted.
    `slices` hold its share of a posterior that it has with its neighbours. Emission may lie only
    within `mask`, and is expected where `hint` has it.
    """

    source: Source
    metadata: ImageMetadata
    observation: Observation
    settings: Settings
    channel: int
    frequency_hz: float
    spacings: ShortSpacings | None
    selfcal: str
    curvature: Curvature = FLAT
    shared_scales: NoiseScales | None = None
    gains: GainTable | None = None
    shared_gains: SharedGains | None = None
    polarised: Source | None = None
    weighting: Scheme | Weighting | None = None
    mask: Bools | None = None
    hint: Floats | None = None
    slices: Slices | None = None
    timings: Timings = field(default_factory=Timings)

    @property
    def gridder(self) -> Gridder:
        averaging, names = AVERAGING[self.selfcal], self.observation.antenna_names
        scheme = self.weighting if isinstance(self.weighting, Scheme) else None
        return Gridder(
            self.metadata.grid,
            averaging,
            self.gains,
            names,
            weighting=scheme,
            curvature=self.curvature,
        )

    def imager(
        self,
        measurement: Measurement,
        likelihood: Likelihood,
        scales: NoiseScales,
        found: GainSolution | None = None,
    ) -> DirtyImager:
        """Of its data under the user's weighting, with these further gains divided out."""
        settled = self.weighting if isinstance(self.weighting, Weighting) else None
        beam = self.settings.beam
        return DirtyImager(measurement, likelihood, scales, beam, self.regridder(found), settled)

    def all_gains(self, found: GainSolution | None) -> GainTable | None:
        """Those that were divided out first, and those then found."""
        if found is None:
            return self.gains
        table = found.table(self.observation.antenna_names)
        return table if self.gains is None else self.gains.times(table)

    def measure(self) -> Measurement:
        measurement = self.source.measure(self.channel, self.gridder)
        biases.check_measurement(measurement, self.observation)
        return measurement

    def regridder(self, found: GainSolution | None) -> Regrid:
        """For the same data under other weights, with these further gains divided out."""

        def regrid(weighting: Weighting) -> Measurement:
            gains = self.all_gains(found)
            gridder = replace(self.gridder, averaging=None, gains=gains, weighting=weighting)
            return self.source.measure(self.channel, gridder)

        return regrid

    def infer(
        self, measurement: Measurement, scales: NoiseScales | None = None, tuning: Tuning = DEFAULT
    ) -> Inference:
        """Under these noise scales, or else the user's, or else those that it measures.

        A channel that was solved with its neighbours has the scales that were used there.
        """
        model = self.settings.model
        joint = self.slices and self.slices.get(self.channel, tuning, measurement)
        prior, noise_scale = joint or (model.prior, scales or model.noise_scale)
        return infer(
            measurement,
            prior=prior,
            noise_scale=noise_scale,
            solver=solver_within(measurement, self.settings),
            spacings=self.spacings,
            drifts=self.selfcal == "auto",
            shared=self.shared_gains,
            mask=self.mask,
            hint=self.hint,
            tuning=tuning,
        )


PlaneMaker = Callable[[Task], Plane]


class Plan(ABC):
    """The planes of a run: where each one's data come from, and where it is kept."""

    def __init__(self, observation: Observation, axis: SpectralAxis, settings: Settings) -> None:
        self.observation, self.axis, self.settings = observation, axis, settings
        inputs.check_repeats(observation)
        warn_of_idle_options(settings, observation)
        self.grid = planned_grid(observation, settings, float(axis.frequency_hz.min()))
        self.curvature = planned_curvature(observation, self.grid, settings)
        notes = inputs.report_beams(observation, self.grid, float(axis.frequency_hz.mean()))
        self.metadata = provenance.metadata_of(observation, self.grid, axis, settings, notes)
        self.summary = provenance.run_summary(observation, self.metadata, settings)
        self.summary["w_planes"] = len(self.curvature)
        shortest = planned_shortest(observation, self.grid)
        self.read = Reader(settings.model.spectral_index, axis.first_hz, shortest)
        self._given_gains = given_gains(settings.calibration, observation)
        self._masks = given_masks(settings, self.metadata, axis)
        self._hints = hints_from(settings, observation, self.metadata, axis)
        self._spacings = open_short_spacings(settings.short_spacings, observation, self.grid, axis)

    def task(self, source: Source, channel: int, polarised: Source | None = None) -> Task:
        return Task(
            source=source,
            metadata=self.metadata,
            observation=self.observation,
            settings=self.settings,
            channel=channel,
            frequency_hz=self.axis.of_channel(channel).first_hz,
            spacings=self._spacings[channel],
            selfcal=self.settings.calibration.selfcal,
            gains=self._given_gains,
            curvature=self.curvature,
            mask=self._masks[channel] if self._masks else None,
            hint=self._hints[channel],
            polarised=polarised if self.settings.selection.polarised else None,
            weighting=planned_scheme(self.settings, self.grid, self.axis),
        )

    @abstractmethod
    def run(self, make: PlaneMaker, workers: Workers, timings: Timings) -> ImageResult | CubeResult:
        """Get the source ready, make each plane, and sum them up."""


def given_masks(settings: Settings, metadata: ImageMetadata, axis: SpectralAxis) -> "Masks | None":
    if not settings.model.mask:
        return None
    # This is slow to import.
    from brfp_radio.io.images.mask import read_masks

    return read_masks(settings.model.mask, settings.model.mask_path, metadata, axis)
