"""From files to a result: open, check, choose the grid, grid, solve."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from brfp_radio.errors import InputError
from brfp_radio.imaging import biases, provenance
from brfp_radio.imaging.band import at_reference, band_of
from brfp_radio.imaging.cross_validation import cross_validate
from brfp_radio.imaging.plane import DETECTION_SIGMAS, Plane, image_plane
from brfp_radio.imaging.record import Timings, collected_warnings
from brfp_radio.imaging.result import ImageResult
from brfp_radio.imaging.settings import GridSettings, Settings
from brfp_radio.io.observation import Observation
from brfp_radio.io.open import open_observation
from brfp_radio.io.summary import plain
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.grid_choice import choose_grid
from brfp_radio.measure.gridding import Measurement, grid_chunks
from brfp_radio.measure.primary_beam import field_of_view
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.progress import track
from brfp_radio.quantities import format_angle, format_flux

logger = logging.getLogger(__name__)

AnyPath = str | os.PathLike[str]

# Three antennas give three baselines, the fewest that fix a position in two dimensions.
LEAST_BASELINES = 3
# Pointings closer than this share of the primary beam are one: proper motion alone moves a
# target a little between observations.
SAME_POINTING = 0.05


def image(vis: AnyPath | Sequence[AnyPath], **settings: Any) -> ImageResult:
    """Image calibrated visibilities: the posterior of the sky, with CLEAN beside it.

    Nothing is written until the result's `write` is called.

    Parameters
    ----------
    vis : path, or list of paths
        Measurement Sets, UVFITS files or uv tables of one target.
    **settings
        The options of `brfp image`, with underscores for hyphens: ``imsize=256``,
        ``cell="0.04arcsec"``, ``weighting="briggs"``, ``plot=False``.

    Raises
    ------
    InputError
        If a file or a setting cannot be used.
    """
    paths = [vis] if isinstance(vis, str | os.PathLike) else vis
    return run([Path(path).expanduser() for path in paths], Settings.from_keywords(settings))


def run(paths: Sequence[Path], settings: Settings) -> ImageResult:
    """`image`, for settings that are already checked."""
    if not paths:
        raise InputError("no visibilities were given: name a Measurement Set, UVFITS file or table")
    timings = Timings()
    with collected_warnings() as warnings, _threads(settings.run.threads):
        with timings.step("open"):
            observation = open_observation(paths, settings.selection)
        result = _image_continuum(observation, settings, timings)
    result.summary |= {"warnings": warnings, "timings_s": timings.so_far()}
    return result


def _image_continuum(observation: Observation, settings: Settings, timings: Timings) -> ImageResult:
    band = band_of(observation, settings.model)
    check_imageable(observation, band.first_hz)
    grid = grid_for(observation, settings.grid, band.first_hz)
    read = partial(_read, observation, settings.model.spectral_index, band.first_hz)
    with timings.step("gridding"):
        measurement = grid_chunks(read(), grid)
    _check_measurement(measurement, observation)
    plane, inference = image_plane(measurement, settings, band.first_hz, timings)
    with timings.step("checks"):
        _report(plane, measurement, observation, settings)
    validation = None
    if settings.run.cross_validate:
        with timings.step("cross_validation"):
            validation = cross_validate(read, grid, settings)
    metadata = provenance.metadata_of(observation, grid, band, settings)
    summary = {
        **provenance.run_summary(observation, metadata, settings),
        **provenance.plane_summary(plane),
        "cross_validation": validation and asdict(validation),
    }
    return ImageResult(plane, inference, metadata, plain(summary))


def check_imageable(observation: Observation, frequency_hz: float) -> None:
    """Refuse, before any visibility is read, data that cannot make an image."""
    if observation.n_baselines is not None and observation.n_baselines < LEAST_BASELINES:
        raise InputError(
            f"too few baselines to make an image: the data have {observation.n_baselines}, and "
            f"at least {LEAST_BASELINES} are needed"
        )
    centres = np.array([(each.east_rad, each.north_rad) for each in observation.pointings])
    width_rad = field_of_view(observation.pointings, frequency_hz)
    if width_rad and np.ptp(centres, axis=0).max() > SAME_POINTING * width_rad:
        raise InputError(
            f"the selection is a mosaic of {len(np.unique(centres, axis=0))} pointings, which "
            "cannot be imaged together; choose one with --field (`brfp info` lists them)"
        )


def grid_for(observation: Observation, settings: GridSettings, frequency_hz: float) -> Grid:
    """The user's grid, with whatever they left out chosen from the data and announced."""
    width_rad = field_of_view(observation.pointings, frequency_hz)
    grid = choose_grid(observation.uvw_sample, width_rad, settings.cell_rad, settings.shape)
    if not (settings.cell and settings.imsize):
        size = grid.nx if grid.nx == grid.ny else f"{grid.nx},{grid.ny}"
        logger.info("Using --imsize %s --cell %s", size, format_angle(grid.cell_rad, 6))
    return grid


def _read(observation: Observation, spectral_index: float, reference_hz: float) -> Iterator[Chunk]:
    for part in track(observation.parts, "Gridding"):
        yield from at_reference(part.chunks(), spectral_index, reference_hz)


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
    if plane.figures.upper_limit_jy is not None:
        logger.warning(
            "Nothing was detected. Upper limit on a point source: %s (%g times the map noise)",
            *(format_flux(plane.figures.upper_limit_jy), DETECTION_SIGMAS),
        )


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    """Hold BLAS, finufft and the FFTs to `count` threads."""
    if count is None:
        with fft.set_workers(-1):
            yield
    else:
        with threadpool_limits(count), fft.set_workers(count):
            yield
