"""From files to one continuum image: open, grid, solve, check."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.inference.short_spacings import open_short_spacings
from brfp_radio.io.summary import plain
from brfp_radio.io.vis.observation import Observation, Part
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.progress import track
from brfp_radio.quantities import format_angle, format_flux
from brfp_radio.results import provenance
from brfp_radio.results.plane import DETECTION_SIGMAS, Plane, image_plane
from brfp_radio.results.result import ImageResult, Imaging, result_of
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.workers import Serial, Workers
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.continuum import at_reference, band_of
from brfp_radio.workflows import biases
from brfp_radio.workflows.cross_validation import cross_validate
from brfp_radio.workflows.planning import planned_grid

logger = logging.getLogger(__name__)

# A task pays for its own FFTs and sends back whole images, so it takes several parts; but a lost
# worker's task is done again, so not too many.
MOST_PARTS_PER_TASK = 16


def image_continuum(
    paths: Sequence[Path], settings: Settings, workers: Workers, timings: Timings
) -> ImageResult:
    with timings.step("open"):
        observation = open_observation(paths, settings.selection)
    band = band_of(observation, settings.model)
    grid = planned_grid(observation, settings, band.first_hz)
    (spacings,) = open_short_spacings(settings.short_spacings, observation, grid, band)
    gridder = _Gridder(grid, settings.model.spectral_index, band.first_hz)
    with timings.step("gridding"):
        measurement = gridder.measure_all(observation.parts, workers.needing(*observation.paths))
    _check_measurement(measurement, observation)
    plane, inference = image_plane(measurement, settings, band.first_hz, timings, spacings=spacings)
    with timings.step("checks"):
        _report(plane, measurement, observation, settings)
    validation = None
    if settings.run.cross_validate:
        with timings.step("cross_validation"):
            validation = cross_validate(partial(gridder.read, observation.parts), grid, settings)
    metadata = provenance.metadata_of(observation, grid, band, settings)
    summary = {
        **provenance.run_summary(observation, metadata, settings),
        **provenance.plane_summary(plane),
        "cross_validation": validation and asdict(validation),
    }
    made = Imaging(
        observation=observation, measurement=measurement, inference=inference, plane=plane
    )
    return result_of(made, metadata, plain(summary))


class _Gridder:
    """Sums any parts of an observation on one grid, at one reference frequency."""

    def __init__(self, grid: Grid, spectral_index: float, reference_hz: float) -> None:
        self._grid, self._spectrum = grid, (spectral_index, reference_hz)

    def read(self, parts: Iterable[Part]) -> Iterator[Chunk]:
        for part in track(parts, "Gridding"):
            yield from at_reference(part.chunks(), *self._spectrum)

    def measure(self, parts: Sequence[Part]) -> Measurement:
        return grid_chunks(self.read(parts), self._grid)

    def measure_all(self, parts: Sequence[Part], workers: Workers) -> Measurement:
        if isinstance(workers, Serial):
            return self.measure(parts)
        size = min(max(len(parts) // (2 * workers.count), 1), MOST_PARTS_PER_TASK)
        shares = [parts[start : start + size] for start in range(0, len(parts), size)]
        whole = Measurement(grid=self._grid, exposures={})
        for _, measurement in track(workers.map(self.measure, shares), "Gridding", len(shares)):
            whole.absorb(measurement)
        return replace(whole, exposures=dict(sorted(whole.exposures.items())))


def _check_measurement(measurement: Measurement, observation: Observation) -> None:
    if not measurement.n_visibilities and measurement.n_beyond_grid:
        cell = format_angle(biases.finest_cell(observation), 2)
        raise InputError(f"the cell is too coarse for every baseline; use --cell {cell} or less")
    if not measurement.n_visibilities:
        raise InputError(
            "nothing to image: all the selected data are flagged, NaN or of zero weight"
        )
    if not any(exposure.power for exposure in measurement.exposures.values()):
        raise InputError("every selected visibility is zero; is --datacolumn the one you meant?")
    biases.warn_of_lost_data(measurement, observation)


def _report(
    plane: Plane, measurement: Measurement, observation: Observation, settings: Settings
) -> None:
    if settings.model.noise_scale is None:
        biases.report_noise_scales(plane.noise_scales, observation)
    biases.warn_of_biases(plane, measurement, observation)
    if settings.model.prior == "stationary":
        biases.warn_of_spread_peak(plane)
    if plane.figures.upper_limit_jy is not None:
        logger.warning(
            "Nothing was detected. Upper limit on a point source: %s (%g times the map noise)",
            *(format_flux(plane.figures.upper_limit_jy), DETECTION_SIGMAS),
        )
