"""The CASA images that tclean writes, made from our FITS products."""

import os
import re
from collections.abc import Collection, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from brfp_radio.io.images.casa_images import write_casa_image, write_casa_mask, write_weight_sums
from brfp_radio.io.images.reading import first_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.paths import expanded
from brfp_radio.results.moments import column
from brfp_radio.results.stack import SUFFIXES, Stack
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.pipeline.translation import Request
from brfp_radio.workflows.plan import given_masks


class CasaImage(NamedTuple):
    """One of tclean's images. In its `suffix`, {} stands for ".tt0" if there are Taylor terms.

    It is `masked` below the limit of the primary beam never, always, or if `pblimit` is positive.
    """

    suffix: str
    product: str
    masked: str = "if positive"


CASA_IMAGES = (
    CasaImage(".image{}", "restored"),
    CasaImage(".image{}.pbcor", "restored-pbcor", "always"),
    CasaImage(".model{}", "mean", "never"),
    CasaImage(".residual{}", "residual"),
    # Where there is one, this takes its place: a script judges the file's calibration by it.
    CasaImage(".residual{}", "residual-uncorrected"),
    CasaImage(".psf{}", "psf", "never"),
    CasaImage(".pb{}", "pb", "always"),
    *(CasaImage(f".image.tt{n}", f"tt{n}") for n in (1, 2)),
    *(CasaImage(f".image.tt{n}.pbcor", f"tt{n}-pbcor", "always") for n in (1, 2)),
    *(CasaImage(f".model.tt{n}", f"mean-tt{n}", "never") for n in (1, 2)),
    *(CasaImage(f".residual.tt{n}", f"residual-tt{n}") for n in (1, 2)),
    CasaImage(".alpha", "alpha"),
    CasaImage(".alpha.error", "alpha-std"),
    CasaImage(".beta", "beta"),
)
# Every image of an earlier run of either program makes way, so that no script mixes two runs.
_TCLEANS = re.compile(
    r"\.(image|model|residual|psf|pb|sumwt|weight|mask|prev\.mask|alpha|alpha\.error|beta)"
    r"(\.tt\d+)?(\.pbcor)?"
)


def casa_outputs(prefix: str, settings: Settings, vis: Sequence[Path], overwrite: bool) -> Outputs:
    """Return the images that a call may write, with any others that tclean left under the name."""
    patterns = [*(each.suffix for each in CASA_IMAGES), ".sumwt{}", ".mask"]
    ours = [each.format(term) for each in patterns for term in ("", ".tt0")]
    suffixes = dict.fromkeys([*ours, *filter(_TCLEANS.fullmatch, _endings(prefix))])
    own = {expanded(prefix + each).resolve(): each for each in suffixes}
    # The image's own mask, given as the mask, stays as it is.
    if (mask := settings.model.mask_path) and own.get(mask.resolve()) == ".mask":
        del suffixes[".mask"]
    # Its own last model, given as the start, is read before it is replaced.
    start = settings.model.startmodel_path
    is_own = start and own.get(start.resolve(), "").startswith(".model")
    inputs = tuple(each for each in settings.inputs(vis) if not (is_own and each == start))
    return Outputs(
        prefix=prefix, suffixes=(*suffixes,), overwrite=overwrite, inputs=inputs, option="imagename"
    )


def has_drawn_mask(path: str) -> bool:
    """Tell whether this is a CASA mask that another program made, and that shuts something out."""
    if not (expanded(path).is_dir() and find_spec("casatools")):
        return False
    # This is slow to import.
    from brfp_radio.io.images.other import as_fits

    with as_fits(expanded(path)) as file, first_image(file, f"cannot use {path}: ") as (image, *_):
        is_ours = image.header.get("PRODUCT") == "mask"
        return bool(not is_ours and np.any(image.data) and not np.all(image.data))


def unused_name(prefix: str) -> str:
    """Return the name, or if it has images NAME_2, NAME_3 and so on, as tclean's restart=False."""
    taken = [0]
    for ending in _endings(prefix):
        numbered = re.fullmatch(r"(?:_(\d{1,9}))?(\..*)", ending)
        if numbered and (numbered[2] in SUFFIXES or _is_result(numbered[2])):
            taken.append(int(numbered[1] or 1))
    return f"{prefix}_{max(taken) + 1}" if max(taken) else prefix


def _is_result(suffix: str) -> bool:
    """A mask alone is no earlier run: scripts draw one under the image's name beforehand."""
    return bool(_TCLEANS.fullmatch(suffix)) and suffix != ".mask"


def _endings(prefix: str) -> list[str]:
    """Return what follows the prefix in the name of each file that starts with it."""
    folder, name = os.path.split(os.path.expanduser(prefix))  # noqa: PTH111
    try:
        names = [each.name for each in Path(folder).iterdir()]
    except OSError:
        return []
    return sorted(each.removeprefix(name) for each in names if each.startswith(name))


def write_casa_images(
    request: Request, images: Outputs, written: Collection[Path], stack: Stack, settings: Settings
) -> None:
    """Write those of tclean's images whose products are among the `written` FITS files."""
    limit, term, pb = settings.beam.pblimit, ".tt0" * request.has_terms, images.path(".pb.fits")
    levels = {
        "never": None,
        "always": limit,
        "if positive": limit if request.masks_images else None,
    }
    summary, metadata = stack.whole.summary, stack.whole.metadata
    chosen = {
        each.suffix.format(term): each
        for each in CASA_IMAGES
        if images.path(f".{each.product}.fits") in written
        and (request.pbcor or not each.suffix.endswith(".pbcor"))
    }
    with images.writing() as stage:
        for suffix, each in chosen.items():
            source = images.path(f".{each.product}.fits")
            write_casa_image(stage(suffix), source, pb, levels[each.masked])
        if ".mask" in images.suffixes:
            extent = images.path(".mask.fits")
            if metadata.spectral and (given := given_masks(settings, metadata, metadata.spectral)):
                write_casa_mask(stage(".mask"), extent, given)
            else:
                write_casa_image(stage(".mask"), extent)
        sums = np.nan_to_num(column(summary.get("channels", [summary]), "weight_sum"))
        write_weight_sums(stage(f".sumwt{term}"), pb, sums)
