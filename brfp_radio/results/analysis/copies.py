"""The user's Measurement Sets with the posterior mean as their model, or calibrated.

These are copies, except where a call of tclean asks for its model in the input itself.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

from brfp_radio.errors import InputError
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.dataset import Catalogue
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import existing, open_dataset, open_observation
from brfp_radio.io.vis.parts import ReadPlan, RowRange
from brfp_radio.io.vis.writing.history import add_history
from brfp_radio.io.vis.writing.in_place import check_writable, write_in_place
from brfp_radio.io.vis.writing.ms_copy import check_copyable, copy_calibrated, copy_with_model
from brfp_radio.results.analysis.line_model import LineModel
from brfp_radio.results.analysis.plane_model import PlaneModel
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.plane import Plane
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)


class Run(Protocol):
    """The part of a `Stack` that its model needs. That module imports this package."""

    @property
    def whole(self) -> Plane: ...

    @property
    def is_cube(self) -> bool: ...

    @property
    def cube(self) -> Cube: ...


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
    write = partial(_copy_with_model, PlaneModel(plane))
    _copy_each("--save-model", write, plane, observation, targets, overwrite)


def save_line_model(cube: Cube, targets: Sequence[Path], overwrite: bool) -> None:
    """Write a copy of each input, with a cube's model."""
    check_copies("--save-model", _sources(cube.whole), targets, overwrite)
    model = LineModel.of(cube)
    write = partial(_copy_with_model, model)
    _copy_each("--save-model", write, cube.whole, model.observation, targets, overwrite)


def save_calibrated(
    plane: Plane, observation: Observation | None, targets: Sequence[Path], overwrite: bool
) -> None:
    """Write a copy of each input, with the run's gains divided out."""
    gains = plane.required_gains()

    def write(catalogue: Catalogue, plan: ReadPlan, target: Path) -> str:
        imaged, *replaced = copy_calibrated(catalogue, plan, gains, target)
        return f"the gains divided out of {imaged}" + "".join(
            f", and the result in place of the imaged fields' {each}" for each in replaced
        )

    _copy_each("--save-calibrated", write, plane, observation, targets, overwrite)


def check_model_column(sources: Sequence[Path]) -> None:
    """Refuse before the long work the files that `write_model_column` could not write to."""
    for source in existing(sources):
        check_writable(source)


def write_model_column(stack: Run) -> None:
    """Put a run's model in the selected rows and channels of its inputs' own MODEL_DATA.

    `stack` is a result's `_stack`, and a cube's work folder must still be there. After a failure
    all the files are as they were.
    """
    check_model_column(_sources(stack.whole))
    model = LineModel.of(stack.cube) if stack.is_cube else PlaneModel(stack.whole)
    # The run has given these warnings already.
    with withheld_warnings():
        observation = model.observation if isinstance(model, LineModel) else None
        files = list(_imaged_files(stack.whole, observation).values())
    write_in_place(files, model)
    names = ", ".join(catalogue.path.name for catalogue, _ in files)
    logger.info("Wrote %s to MODEL_DATA of %s", model.describe(), names)


def _copy_with_model(
    model: PlaneModel | LineModel, catalogue: Catalogue, plan: ReadPlan, target: Path
) -> str:
    copy_with_model(catalogue, plan, model, target)
    return f"{model.describe()} in MODEL_DATA"


def _copy_each(
    option: str,
    write: Callable[[Catalogue, ReadPlan, Path], str],
    plane: Plane,
    observation: Observation | None,
    targets: Sequence[Path],
    overwrite: bool,
) -> None:
    sources = _sources(plane)
    outputs = check_copies(option, sources, targets, overwrite)
    files = _imaged_files(plane, observation)
    for index, (source, output) in enumerate(zip(sources, outputs, strict=True)):
        if index not in files:
            logger.warning("Nothing of %s was imaged, so it is not copied", source)
            continue
        with output.writing() as stage:
            change = write(*files[index], stage(""))
            add_history(stage(""), option, f"Copied from {source}, with {change}.")
        logger.info("Wrote %s, with %s", output.prefix, change)


def _sources(plane: Plane) -> list[Path]:
    return [Path(each) for each in plane.summary["vis"]]


def _imaged_files(
    plane: Plane, observation: Observation | None
) -> dict[int, tuple[Catalogue, ReadPlan]]:
    """Return how each input was read, by its number. Those that gave no data are left out."""
    sources = _sources(plane)
    selection = Settings.from_keywords(plane.summary["settings"]).selection
    parts = (observation or open_observation(sources, selection)).parts
    plans = {part.plan.dataset: part.plan for part in parts if isinstance(part, RowRange)}
    return {k: (open_dataset(sources[k], selection).catalogue, plan) for k, plan in plans.items()}
