"""Finding the files of a finished run."""

import os
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.io.outputs import Outputs
from brfp_radio.paths import expanded
from brfp_radio.results import saved
from brfp_radio.results.stack import SUFFIXES


def run_prefix(given: str | os.PathLike[str]) -> str:
    """A run's prefix, given that or the name of one of its files, as a shell would complete it."""
    name = str(expanded(given))
    ending = next((each for each in (*SUFFIXES, ".") if name.endswith(each)), "")
    is_prefix = any(Path(name + each).exists() for each in SUFFIXES)
    prefix = name if is_prefix else name.removesuffix(ending)
    Outputs(prefix=prefix, suffixes=SUFFIXES).recover()
    return prefix


def files_of(prefix: str) -> tuple[Path, ...]:
    """The run's files, which a later command must not replace with its own."""
    return tuple(path for each in SUFFIXES if (path := Path(prefix + each)).exists())


def posterior_path(given: str | os.PathLike[str]) -> Path:
    """The saved posterior of a run, or a .npz file by its own name."""
    prefix = run_prefix(given)
    if (path := Path(prefix + saved.SUFFIX)).is_file():
        return path
    if prefix.endswith(".npz") and Path(prefix).is_file():
        return Path(prefix)
    if Path(prefix + ".mean.fits").exists():
        raise InputError(
            f"the run {prefix} saved no posterior; repeat it with --save-posterior "
            "(a cube's is saved only on request)"
        )
    raise InputError(f"{path} does not exist; give the PREFIX of `brfp image -o PREFIX`")
