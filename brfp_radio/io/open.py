"""The way in: any supported files and a selection give one `Observation`."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.io.assembly import assemble
from brfp_radio.io.dataset import Dataset
from brfp_radio.io.ms.reader import open_measurement_set
from brfp_radio.io.observation import Observation
from brfp_radio.io.selecting.science import choose, left_out
from brfp_radio.io.selecting.targets import sole_target
from brfp_radio.io.selection import Selection

logger = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def open_observation(
    paths: PathLike | Sequence[PathLike], selection: Selection | None = None
) -> Observation:
    """Describe the selected data of one target, without reading any visibility."""
    files, selection = existing(paths), selection or Selection()
    choices = [
        choose(open_dataset(path, selection), selection.for_file(index, len(files)))
        for index, path in enumerate(files)
    ]
    target = sole_target(choices)
    for choice in choices:
        if dropped := left_out(choice):
            logger.info(
                "Left out of %s: %s.", choice.dataset.catalogue.path.name, "; ".join(dropped)
            )
    return assemble(choices, target)


def existing(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    """The paths as a list, each checked to exist and to be given once."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(path).expanduser() for path in given]
    if not files:
        raise InputError("No visibilities were given. Name a Measurement Set, UVFITS or uv table.")
    for index, path in enumerate(files):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if any(path.samefile(earlier) for earlier in files[:index]):
            raise InputError(
                f"{path} is given twice, which would understate the noise. Give it once."
            )
    return files


def open_dataset(path: Path, selection: Selection) -> Dataset:
    """Describe a Measurement Set or a UVFITS file."""
    return open_measurement_set(path, selection.reader, selection.datacolumn)
