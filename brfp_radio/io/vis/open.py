"""The way in: any supported files and a selection give one `Observation`."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from brfp_radio.errors import InputError, NoDataError
from brfp_radio.io.vis.assembly import assemble, check_usable
from brfp_radio.io.vis.dataset import Dataset
from brfp_radio.io.vis.ms.reader import open_measurement_set
from brfp_radio.io.vis.observation import Observation, Window, go_on_without
from brfp_radio.io.vis.selection.science import ChosenData, choose, left_out, nothing_of
from brfp_radio.io.vis.selection.targets import sole_target
from brfp_radio.paths import expanded
from brfp_radio.settings.option import flag_of, warn_of_no_effect
from brfp_radio.settings.selection import Selection

logger = logging.getLogger(__name__)

AnyPath = str | os.PathLike[str]

_PACKED = re.compile(r"\.(tar|tgz|zip)$|\.(tar|(uv)?fits|uvf)\.(gz|bz2|xz)$", re.IGNORECASE)
_FITS_SUFFIXES = (".uvfits", ".uvf", ".fits")
_FITS_START = b"SIMPLE  ="


def open_observation(
    paths: AnyPath | Sequence[AnyPath],
    selection: Selection | None = None,
    *,
    by_stint: bool = False,
    only: Sequence[Window] | None = None,
) -> Observation:
    """Describe the selected data of one target, without reading their visibilities.

    The paths are Measurement Sets and UVFITS files, or else uv tables, which are read whole.

    With `by_stint`, a window that several stints share becomes one window for each, so that each
    can have the channels that suit its date. `only` keeps just these windows, which an earlier
    call with the same selection gave, and which may have lost channels since.
    """
    files, selection = existing(paths), selection or Selection()
    tables = [path for path in files if is_uv_table(path)]
    if len(tables) == len(files):
        from brfp_radio.io.vis.uvtable.selection import open_selected_tables

        return open_selected_tables(files, selection)
    if tables:
        raise InputError(
            f"{tables[0]} is neither a Measurement Set nor UVFITS. If it is a uv table, it has no "
            "position on the sky to match the other files by: image it on its own."
        )
    choices = _on_source(_choices(files, selection))
    target = sole_target(choices)
    for path, choice in zip(files, choices, strict=True):
        if dropped := left_out(choice):
            logger.info("Left out of %s: %s.", path.name, "; ".join(dropped))
    return assemble(choices, target, by_stint, only)


def _choices(files: list[Path], selection: Selection) -> list[ChosenData]:
    """A file with nothing to give keeps its place, so that the others keep their numbers."""
    choices, reasons = [], []
    for index, path in enumerate(files):
        dataset, own = open_dataset(path, selection), selection.for_file(index, len(files))
        try:
            choice = choose(dataset, own)
            if len(files) > 1:
                check_usable(choice)
        except NoDataError as reason:
            choice = nothing_of(dataset, own)
            reasons.append((path, reason))
        choices.append(choice)
    go_on_without(reasons, len(files))
    return choices


def _on_source(choices: list[ChosenData]) -> list[ChosenData]:
    """Without the files whose scans all look away from the field, unless there are no others."""
    has_others = not all(each.is_off_source for each in choices if each.fields)
    kept = []
    for choice in choices:
        if is_off := bool(choice.fields) and choice.is_off_source:
            logger.warning(
                "In %s the selection holds only scans of the atmosphere, the pointing or the like, "
                "and none of the source. %s",
                choice.dataset.catalogue.path.name,
                "The file is left out."
                if has_others
                else "`brfp info` lists each field's intents.",
            )
        kept.append(
            nothing_of(choice.dataset, choice.selection) if is_off and has_others else choice
        )
    return kept


def existing(paths: AnyPath | Sequence[AnyPath]) -> list[Path]:
    """The paths as a list, each checked to be readable and to be given once."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [expanded(path) for path in given]
    if not files:
        raise InputError("No visibilities were given. Name a Measurement Set, UVFITS or uv table.")
    seen = set()
    for path in files:
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{path} does not exist. Check the path.") from None
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}.") from None
        if not os.access(path, os.R_OK | (os.X_OK if path.is_dir() else 0)):
            raise InputError(f"You may not read {path}. Check its permissions.")
        if (status.st_dev, status.st_ino) in seen:
            raise InputError(f"{path} is given twice, which would hide noise. Give it once.")
        seen.add((status.st_dev, status.st_ino))
    return files


def is_uv_table(path: Path) -> bool:
    """Whether the path is a file, and not FITS by its name or its first bytes."""
    if path.is_dir() or path.suffix.lower() in _FITS_SUFFIXES:
        return False
    if _PACKED.search(path.name):
        raise InputError(f"{path} is packed. Unpack it, and give what is inside.")
    if not path.is_file():
        # A pipe can be read only once.
        return True
    with path.open("rb") as file:
        return file.read(len(_FITS_START)) != _FITS_START


def open_dataset(path: Path, selection: Selection) -> Dataset:
    """Describe a Measurement Set or a UVFITS file."""
    for name in ("uv_unit", "frequency"):
        if getattr(selection, name):
            flag = flag_of(name)
            raise InputError(f"{flag} is for uv tables, and {path} states its own. Leave it out.")
    if path.is_dir():
        return open_measurement_set(path, selection.reader, selection.datacolumn)
    if selection.datacolumn == "model":
        raise InputError(f"{path} is UVFITS, which holds no model. Leave --datacolumn out.")
    from brfp_radio.io.vis.uvfits.catalogue import open_uvfits

    for name in ("datacolumn", "reader"):
        if getattr(selection, name) != "auto":
            warn_of_no_effect(name, f"on {path.name}, which is no Measurement Set")
    return open_uvfits(path)
