"""Finding the files of a finished run."""

import os
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.io.outputs import Outputs
from brfp_radio.paths import expanded
from brfp_radio.results import saved
from brfp_radio.results.companions.polarised import POLARISED
from brfp_radio.results.cube import file as cube_file
from brfp_radio.results.products import PRODUCTS, Product
from brfp_radio.results.stack import SUFFIXES, Stack
from brfp_radio.results.store import MemoryStore, WrittenStore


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
    if Path(prefix + cube_file.SUFFIX).exists():
        raise InputError(
            f"the cube {prefix} saved no posterior of each channel, which that needs; repeat it "
            "with --save-posterior"
        )
    if Path(prefix + ".mean.fits").exists():
        raise InputError(f"the run {prefix} saved no posterior; repeat it with --save-posterior")
    raise InputError(f"{path} does not exist; give the PREFIX of `brfp image -o PREFIX`")


def saved_posteriors(given: str | os.PathLike[str]) -> Path | None:
    """`posterior_path`, or None for a cube that has only its compact file."""
    prefix = run_prefix(given)
    is_compact = Path(prefix + cube_file.SUFFIX).is_file()
    return (
        None if is_compact and not Path(prefix + saved.SUFFIX).is_file() else posterior_path(given)
    )


def is_whole_cube(given: str | os.PathLike[str]) -> bool:
    """Whether a run is taken as a cube. One that saved a lone channel's posterior is that plane."""
    if not Path(run_prefix(given) + cube_file.SUFFIX).is_file():
        return False
    return (path := saved_posteriors(given)) is None or len(saved.saved_channels(path)) > 1


def read_cube(given: str | os.PathLike[str]) -> Stack | None:
    """None for a run that wrote no compact file, as a single plane does not."""
    prefix = run_prefix(given)
    if not (path := Path(prefix + cube_file.SUFFIX)).is_file():
        return None
    whole, posterior = cube_file.read_cube_file(path)
    maps, shape = Stack(store=MemoryStore(), whole=whole), (len(posterior.noise), *whole.grid.shape)
    cubes: tuple[Product[Any], ...] = (*PRODUCTS, *POLARISED)
    factors = {each.name: maps.in_unit(each)[1] for each in cubes}
    store = WrittenStore(prefix, shape, whole.stokes, factors)
    return Stack(store=store, whole=whole, posterior=posterior)


def required_cube(given: str | os.PathLike[str], purpose: str) -> Stack:
    """`read_cube`, for something that only a cube can give."""
    if (stack := read_cube(given)) is None:
        if not files_of(prefix := run_prefix(given)):
            raise InputError(f"{prefix} is no run; give the PREFIX of `brfp image -o PREFIX`")
        raise InputError(
            f"{purpose} needs {prefix}{cube_file.SUFFIX}, which only a cube writes, and not with "
            "--no-save-posterior or in release 0.1; repeat `brfp image` with --specmode cube"
        )
    return stack
