"""The posterior mean as a model for self-calibration."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.data.mosaic import Mosaic
from brfp_radio.errors import InputError
from brfp_radio.inference.mosaic import seen_by
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import existing, open_dataset, open_observation
from brfp_radio.io.vis.parts import RowRange
from brfp_radio.io.vis.writing.ms_model import check_copyable, copy_with_model
from brfp_radio.measure.fourier import predict
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.reconstruction import Reconstruction
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)


def check_model_outputs(
    sources: Sequence[Path], targets: Sequence[Path], overwrite: bool
) -> list[Outputs]:
    """Refuse before the long work what `save_model` would refuse after it."""
    if not len(sources) == len(targets) == len({target.resolve() for target in targets}):
        raise InputError(
            f"give --save-model one new name for each of the {len(sources)} inputs, in their order"
        )
    sources = existing(sources)
    for source in sources:
        check_copyable(source)
    outputs = [
        Outputs(
            prefix=target,
            suffixes=("",),
            overwrite=overwrite,
            inputs=tuple(sources),
            option="--save-model",
        )
        for target in targets
    ]
    for each in outputs:
        each.check()
    return outputs


def save_model(
    plane: Reconstruction, observation: Observation | None, targets: Sequence[Path], overwrite: bool
) -> None:
    """Write a copy of each input. Without an `observation`, the run's is opened again."""
    if "channel" in plane.summary:
        raise InputError("one channel of a cube is no model of the data; image the continuum")
    sources = [Path(each) for each in plane.summary["vis"]]
    outputs = check_model_outputs(sources, targets, overwrite)
    settings = Settings.from_keywords(plane.summary["settings"])
    observation = observation or open_observation(sources, settings.selection)
    plans = {
        part.plan.dataset: part.plan for part in observation.parts if isinstance(part, RowRange)
    }
    predictor = partial(_visibilities, plane, settings.model.spectral_index)
    for index, (source, output) in enumerate(zip(sources, outputs, strict=True)):
        if index not in plans:
            logger.warning("Nothing of %s was imaged, so it gets no model", source)
            continue
        catalogue = open_dataset(source, settings.selection).catalogue
        with output.writing() as stage:
            copy_with_model(catalogue, plans[index], predictor, stage(""))
        logger.info("Wrote %s, with the model in MODEL_DATA", output.prefix)


def _visibilities(
    plane: Reconstruction, index: float, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
) -> Complexes:
    """Zero on baselines too long for the grid, of which the image knows nothing."""
    posterior, cell_rad = plane.posterior, plane.grid.cell_rad
    u, v, w = np.multiply.outer(uvw_m.T, frequency_hz / SPEED_OF_LIGHT)
    factor = (frequency_hz / plane.summary["frequency_hz"]) ** index
    if isinstance(posterior.likelihood.fourier, Mosaic):
        # As in the fit, the w term is that of the plane which touches the sky at the pointing.
        up = np.sqrt(1 - pointing.east_rad**2 - pointing.north_rad**2)
        u, v = u - w * pointing.east_rad / up, v - w * pointing.north_rad / up
        factor = factor * np.exp(2j * np.pi * w * (1 / up - 1))
    middle_hz = float(frequency_hz.mean())
    sky = seen_by(pointing, posterior.canvas_mean, posterior.likelihood, cell_rad, middle_hz)
    within_grid = np.maximum(np.abs(u), np.abs(v)) <= 0.5 / cell_rad
    return predict(sky, cell_rad, u * within_grid, v * within_grid) * within_grid * factor
