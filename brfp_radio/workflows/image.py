"""The way into imaging, for the library and the command alike."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from brfp_radio.errors import InputError
from brfp_radio.io.vis.open import existing
from brfp_radio.io.workdir import Workdir
from brfp_radio.results.result import ImageResult
from brfp_radio.runtime.machine import limited_to
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.warnings import collected_warnings
from brfp_radio.runtime.workers import workers_for
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.continuum import image_continuum

if TYPE_CHECKING:
    from brfp_radio.results.cube.result import CubeResult

AnyPath = str | os.PathLike[str]


@overload
def image(
    vis: AnyPath | Sequence[AnyPath], *, specmode: Literal["cube", "cubedata"], **settings: Any
) -> "CubeResult": ...
@overload
def image(vis: AnyPath | Sequence[AnyPath], **settings: Any) -> ImageResult: ...
def image(vis: AnyPath | Sequence[AnyPath], *, client: Any = None, **settings: Any) -> Any:
    """Image calibrated visibilities: the posterior of the sky, with CLEAN beside it.

    No product is written until the result's `write` is called.

    Parameters
    ----------
    vis : path, or list of paths
        Measurement Sets, UVFITS files or uv tables of one target.
    client : dask.distributed.Client, optional
        Its workers grid the data, or image a cube's channels. They must see the same files.
    **settings
        The options of `brfp image`, with underscores for hyphens: ``imsize=256``,
        ``cell="0.04arcsec"``, ``weighting="briggs"``, ``specmode="cube"``, ``plot=False``.

    Returns
    -------
    ImageResult, or CubeResult for a cube
        A cube is held in a temporary folder, or in `workdir` if that is given.

    Raises
    ------
    InputError
        If a file or a setting cannot be used.
    """
    paths = list(vis) if isinstance(vis, Iterable) and not isinstance(vis, str) else [vis]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(f"vis must be a path or a list of paths, not {type(vis).__name__}")
    checked = Settings.from_keywords(settings)
    return run([Path(path).expanduser() for path in paths], checked, client=client)


def run(
    paths: Sequence[Path], settings: Settings, workdir: Workdir | None = None, client: Any = None
) -> "ImageResult | CubeResult":
    """`image`, for settings that are already checked."""
    paths, timings = existing(paths), Timings()
    if client is not None or settings.run.scheduler:
        # Workers that others started have working folders of their own.
        paths = [path.absolute() for path in paths]
    with (
        collected_warnings() as warnings,
        limited_to(settings.run.threads),
        workers_for(settings.run, client) as workers,
    ):
        result: ImageResult | CubeResult
        if settings.cube.is_cube:
            from brfp_radio.workflows.cube.pipeline import image_cube

            workdir = workdir or Workdir(paths, settings)
            result = image_cube(paths, settings, workers, workdir, timings)
        else:
            result = image_continuum(paths, settings, workers, timings)
    result.summary |= {"warnings": warnings, "timings_s": timings.so_far()}
    return result
