"""Copies of the user's Measurement Sets: with the posterior mean as a model, or calibrated."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.inference.companions.spectrum import spectrum_of
from brfp_radio.inference.response import response_of
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.dataset import Catalogue
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import existing, open_dataset, open_observation
from brfp_radio.io.vis.parts import ReadPlan, RowRange
from brfp_radio.io.vis.writing.ms_copy import check_copyable, copy_calibrated, copy_with_model
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.analysis.line_model import LineModel
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.plane import Plane
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)

# Channels within this step of ln ν differ only by the mean spectral index.
SAME_SKY = 0.01


def check_copies(
    option: str, sources: Sequence[Path], targets: Sequence[Path], overwrite: bool
) -> list[Outputs]:
    """Refuse before the long work what would be refused after it."""
    if not len(sources) == len(targets) == len({target.resolve() for target in targets}):
        raise InputError(
            f"give {option} one new name for each of the {len(sources)} inputs, in their order"
        )
    sources = existing(sources)
    for source in sources:
        check_copyable(source, option)
    outputs = [
        Outputs(
            prefix=target,
            suffixes=("",),
            overwrite=overwrite,
            inputs=tuple(sources),
            option=option,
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
        raise InputError("one channel of a cube is no model of the data; load the whole cube")
    predictors = {name: partial(_visibilities, plane, name) for name in ("I", *plane.companions)}

    def write(catalogue: Catalogue, plan: ReadPlan, target: Path) -> str:
        copy_with_model(catalogue, plan, predictors, target)
        return "the model in MODEL_DATA"

    _copy_each("--save-model", write, plane, observation, targets, overwrite)


def save_line_model(cube: Cube, targets: Sequence[Path], overwrite: bool) -> None:
    """The same for a cube."""
    sources = [Path(each) for each in cube.whole.summary["vis"]]
    check_copies("--save-model", sources, targets, overwrite)
    model = LineModel.of(cube)
    _copy_each("--save-model", model.write, cube.whole, model.observation, targets, overwrite)


def save_calibrated(
    plane: Plane, observation: Observation | None, targets: Sequence[Path], overwrite: bool
) -> None:
    """Likewise, with the run's gains divided out."""
    gains = plane.required_gains()

    def write(catalogue: Catalogue, plan: ReadPlan, target: Path) -> str:
        return f"the gains divided out of {copy_calibrated(catalogue, plan, gains, target)}"

    _copy_each("--save-calibrated", write, plane, observation, targets, overwrite)


def _copy_each(
    option: str,
    write: Callable[[Catalogue, ReadPlan, Path], str],
    plane: Plane,
    observation: Observation | None,
    targets: Sequence[Path],
    overwrite: bool,
) -> None:
    sources = [Path(each) for each in plane.summary["vis"]]
    outputs = check_copies(option, sources, targets, overwrite)
    selection = Settings.from_keywords(plane.summary["settings"]).selection
    parts = (observation or open_observation(sources, selection)).parts
    plans = {part.plan.dataset: part.plan for part in parts if isinstance(part, RowRange)}
    for index, (source, output) in enumerate(zip(sources, outputs, strict=True)):
        if index not in plans:
            logger.warning("Nothing of %s was imaged, so it is not copied", source)
            continue
        with output.writing() as stage:
            change = write(open_dataset(source, selection).catalogue, plans[index], stage(""))
        logger.info("Wrote %s, with %s", output.prefix, change)


def _visibilities(
    plane: Plane, stokes: str, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
) -> Complexes:
    response, spectrum = response_of(plane.posterior.likelihood), spectrum_of(plane.posterior)
    predict = partial(
        response.optics.visibilities, cell_rad=plane.grid.cell_rad, pointing=pointing, uvw_m=uvw_m
    )
    companion = plane.companions.get(stokes)
    sky = (companion or plane.posterior).canvas_mean
    offsets = np.log(frequency_hz / plane.summary["frequency_hz"])
    if spectrum is None:
        index = plane.summary["settings"]["spectral_index"]
        return predict(sky, frequency_hz=frequency_hz) * np.exp(index * offsets)
    values, group = np.empty((len(uvw_m), len(offsets)), complex), offsets // SAME_SKY
    for own in (group == each for each in np.unique(group)):
        excess = spectrum.excess(offsets[own].mean()) * (companion.ratio.mean if companion else 1)
        values[:, own] = predict(sky + excess, frequency_hz=frequency_hz[own])
    return values * np.exp(spectrum.index * offsets)
