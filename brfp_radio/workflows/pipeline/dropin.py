"""`tclean`, for scripts that were written for CASA's."""

import inspect
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from brfp_radio.errors import NoDataError
from brfp_radio.io.images.casa_images import write_casa_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.vis.open import existing, is_uv_table, open_dataset
from brfp_radio.io.vis.selection.science import choose
from brfp_radio.io.workdir import Workdir
from brfp_radio.results.result import CubeResult, ImageResult
from brfp_radio.results.stack import SUFFIXES
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.image import run
from brfp_radio.workflows.pipeline.parameters import PARAMETERS, RETIRED
from brfp_radio.workflows.pipeline.translation import Request, named_arguments, translated

logger = logging.getLogger(__name__)

# tclean's names, where {} stands for any Taylor term, and the products that they hold.
CASA_IMAGES = {
    ".image{}": "restored",
    ".image{}.pbcor": "restored-pbcor",
    ".model{}": "mean",
    ".residual{}": "residual",
    ".psf{}": "psf",
    ".pb{}": "pb",
    ".mask": "mask",
    ".image.tt1": "tt1",
    ".image.tt2": "tt2",
    ".alpha": "alpha",
    ".alpha.error": "alpha-std",
    ".beta": "beta",
}
_NEVER_MASKED = ("mean", "psf", "mask")
_CASA_SUFFIXES = tuple(dict.fromkeys(x.format(term) for x in CASA_IMAGES for term in ("", ".tt0")))


def tclean(*arguments: Any, **keywords: Any) -> ImageResult | CubeResult:
    """Image as a call of CASA's tclean asks, and write the products under its `imagename`.

    With the extra [casa] there are also CASA images under tclean's names. Earlier files of those
    names are replaced.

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
        return fulfil(translated(named_arguments(arguments, keywords)), ours, overwrite=True)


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
    keywords, paths, prefix = (
        _without_defaults(request.keywords) | dict(ours),
        existing(request.vis),
        request.imagename,
    )
    settings = Settings.from_keywords(keywords)
    inputs = settings.inputs(paths)
    outputs = Outputs(
        prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs, option="imagename"
    )
    # A script may give tclean its own last mask, which is then read before it is replaced.
    kept = tuple(each for each in inputs if each.resolve() != outputs.path(".mask").resolve())
    images = Outputs(
        prefix=prefix, suffixes=_CASA_SUFFIXES, overwrite=overwrite, inputs=kept, option="imagename"
    )
    outputs.check()
    if has_casa := find_spec("casatools") is not None:
        images.check()
    if request.not_needed:
        logger.info("Not needed here: %s", ", ".join(request.not_needed))
    if not settings.selection.phasecenter and (first := _first_field(paths, settings)):
        settings = Settings.from_keywords(keywords | {"phasecenter": first})
    folder = "" if keeps_cube else f"{prefix}.work"
    workdir = Workdir(paths, settings, folder, overwrite) if settings.cube.is_cube else None
    result = run(paths, settings, workdir)
    result.summary["not_needed"] = list(request.not_needed)
    written = result.write(prefix, overwrite=overwrite)
    if workdir and not keeps_cube:
        workdir.discard()
    if has_casa:
        _write_casa_images(request, images, set(written))
    else:
        logger.info("Only FITS files were written: CASA images need the extra [casa]")
    return result


def _without_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A call states many settings only because tclean has them, which is no cause for a warning."""
    defaults = Settings().keywords()
    return {name: each for name, each in keywords.items() if each != defaults.get(name)}


def _first_field(paths: list[Path], settings: Settings) -> str:
    """tclean centres a mosaic on the first of its fields. Empty if there is only one."""
    if is_uv_table(paths[0]):
        return ""
    with withheld_warnings():
        dataset = open_dataset(paths[0], settings.selection)
        if len(dataset.catalogue.fields) == 1 and len(paths) == 1:
            return ""
        try:
            first = choose(dataset, settings.selection.for_file(0, len(paths))).fields[0]
        except NoDataError:
            return ""
    return "" if dataset.catalogue.fields[first].ephemeris else str(first)


def _write_casa_images(request: Request, images: Outputs, written: set[Path]) -> None:
    with images.writing() as stage:
        for name, product in CASA_IMAGES.items():
            source = images.path(f".{product}.fits")
            if source in written and (request.pbcor or not name.endswith(".pbcor")):
                least_pb = 0.0 if product in _NEVER_MASKED else request.least_pb
                target = stage(name.format(".tt0" * request.has_terms))
                write_casa_image(target, source, images.path(".pb.fits"), least_pb)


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
