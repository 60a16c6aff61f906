"""The posterior mean as a model for self-calibration."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.inference.response import response_of
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import existing, open_dataset, open_observation
from brfp_radio.io.vis.parts import RowRange
from brfp_radio.io.vis.writing.ms_model import check_copyable, copy_with_model
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.plane import Plane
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
    plane: Plane, observation: Observation | None, targets: Sequence[Path], overwrite: bool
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
    plane: Plane, index: float, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
) -> Complexes:
    posterior, cell_rad = plane.posterior, plane.grid.cell_rad
    response = response_of(posterior.likelihood)
    values = response.visibilities(posterior.canvas_mean, cell_rad, pointing, uvw_m, frequency_hz)
    return values * (frequency_hz / plane.summary["frequency_hz"]) ** index
