"""`tclean`, for scripts that were written for CASA's."""

import inspect
import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.open import existing
from brfp_radio.io.workdir import Workdir
from brfp_radio.paths import expanded
from brfp_radio.results.analysis.copies import check_model_column, write_model_column
from brfp_radio.results.result import CubeResult, ImageResult
from brfp_radio.results.stack import SUFFIXES
from brfp_radio.runtime.warnings import collected_warnings
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.image import run
from brfp_radio.workflows.pipeline.casa_products import (
    casa_outputs,
    has_drawn_mask,
    unused_name,
    write_casa_images,
)
from brfp_radio.workflows.pipeline.defaults import with_tcleans_defaults
from brfp_radio.workflows.pipeline.parameters import PARAMETERS, RETIRED
from brfp_radio.workflows.pipeline.translation import Request, named_arguments, translated

logger = logging.getLogger(__name__)


def tclean(*arguments: Any, **keywords: Any) -> ImageResult | CubeResult:
    """Image as a call of CASA's tclean asks, and write the products under its `imagename`.

    With the extra [casa] there are also CASA images under tclean's names. Earlier files of those
    names are replaced, unless ``restart=False``. The input is written to only by
    ``savemodel="modelcolumn"``, and only in its column MODEL_DATA.

    Parameters
    ----------
    *arguments, **keywords
        Any of tclean's, with its defaults. Each is honoured, not needed, or refused by name.
        Other keywords are those of `image`, such as ``selfcal="auto"`` or ``threads=4``.

    Raises
    ------
    InputError
        If a file or an argument cannot be used.
    """
    ours = {name: keywords.pop(name) for name in keywords.keys() - {*PARAMETERS, *RETIRED}}
    with _messages_shown():
        given = named_arguments(arguments, keywords)
        request = translated(given)
        if not request.replaces and (name := unused_name(request.imagename)) != request.imagename:
            logger.info("With restart=False, %s is kept, and this is %s", request.imagename, name)
            request = replace(request, imagename=name)
        if has_drawn_mask(mask := f"{request.imagename}.mask"):
            request = _with_drawn_mask(request, mask, given.get("usemask", "user"))
        return fulfil(request, ours, overwrite=True)


tclean.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        *(
            inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=each.default)
            for name, each in PARAMETERS.items()
        ),
        inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD),
    ]
)


def fulfil(
    request: Request, ours: Mapping[str, Any], overwrite: bool, keeps_cube: bool = True
) -> ImageResult | CubeResult:
    """Make and write the image, with these further settings of our own.

    A cube's planes are kept in a temporary folder, or else beside the products until written.
    """
    keywords = _without_defaults(request.keywords) | dict(ours)
    paths, prefix = existing(request.vis), request.imagename
    settings = Settings.from_keywords(keywords)
    inputs = settings.inputs(paths)
    Outputs(
        prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs, option="imagename"
    ).check()
    images = casa_outputs(prefix, settings, paths, overwrite) if find_spec("casatools") else None
    if images:
        images.check()
    if request.saves_model:
        check_model_column(paths)
    if request.not_needed:
        logger.info("Not needed here: %s", ", ".join(request.not_needed))
    with collected_warnings() as warnings:
        for each in request.warnings:
            logger.warning("%s", each)
        settings = with_tcleans_defaults(paths, keywords)
    folder = "" if keeps_cube else f"{prefix}.work"
    workdir = Workdir(paths, settings, folder, overwrite) if settings.cube.is_cube else None
    result = run(paths, settings, workdir)
    result.summary["warnings"] = [*warnings, *result.summary["warnings"]]
    result.summary["not_needed"] = list(request.not_needed)
    written = result.write(prefix, overwrite=overwrite)
    if images:
        write_casa_images(request, images, written, result._stack, settings)
    else:
        logger.info("Only FITS files were written: CASA images need the extra [casa]")
    if request.saves_model:
        write_model_column(result._stack)
    if workdir and not keeps_cube:
        workdir.discard()
    return result


def _with_drawn_mask(request: Request, mask: str, usemask: str) -> Request:
    """Take up the mask that lies under the image's name, or else keep a copy of it."""
    given = request.keywords.get("mask")
    if not given and usemask == "user":
        logger.info("Emission is confined to %s, which tclean would also take up", mask)
        return replace(request, keywords=request.keywords | {"mask": mask})
    if not (given and expanded(given).resolve() == expanded(mask).resolve()):
        copy = f"{request.imagename}.earlier.mask"
        logger.info("%s is not used, and may be hand-drawn: a copy is kept as %s", mask, copy)
        kept = Outputs(prefix=copy, suffixes=("",), overwrite=True, option="imagename")
        with kept.writing() as stage:
            shutil.copytree(expanded(mask), stage(""))
    return request


def _without_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A call states many settings only because tclean has them, which is no cause for a warning."""
    defaults = Settings().keywords()
    return {name: each for name, each in keywords.items() if each != defaults.get(name)}


@contextmanager
def _messages_shown() -> Iterator[None]:
    """A script for CASA sets up no logging, and its author must still see the warnings."""
    package = logging.getLogger("brfp_radio")
    handlers = [*package.handlers, *logging.getLogger().handlers]
    if not all(isinstance(each, logging.NullHandler) for each in handlers):
        yield
        return
    handler, level = logging.StreamHandler(), package.level
    handler.setFormatter(logging.Formatter("brfp %(levelname)s: %(message)s"))
    package.addHandler(handler)
    package.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        package.removeHandler(handler)
        package.setLevel(level)
