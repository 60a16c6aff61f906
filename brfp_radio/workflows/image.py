"""The one road from data to products: read, reduce, infer, make products, check.

A continuum image is a stack of one plane, and a cube a stack of many. The result writes them.
"""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.inference.compared import Compared
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.noise_groups import are_alike
from brfp_radio.io.vis.open import existing
from brfp_radio.io.workdir import Workdir
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.paths import expanded
from brfp_radio.progress import track
from brfp_radio.results.analysis.visibility_profile import visibility_profile
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import PRODUCTS, UNCORRECTED, Product
from brfp_radio.results.result import CubeResult, ImageResult
from brfp_radio.runtime.machine import limited_to
from brfp_radio.runtime.threads import meanwhile
from brfp_radio.runtime.timings import Timings
from brfp_radio.runtime.warnings import collected_warnings
from brfp_radio.runtime.workers import workers_for
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.line_free import open_continuum
from brfp_radio.workflows import band, biases, findings
from brfp_radio.workflows.calibration import gains_summary
from brfp_radio.workflows.checks.sensitivity import sensitivity, warn_if_sensitive
from brfp_radio.workflows.companions.stokes import with_stokes
from brfp_radio.workflows.companions.terms import Terms, add_spectrum
from brfp_radio.workflows.continuum import ContinuumPlan
from brfp_radio.workflows.cross_validation import cross_validate
from brfp_radio.workflows.plan import Plan, Task

AnyPath = str | os.PathLike[str]


@overload
def image(
    vis: AnyPath | Sequence[AnyPath],
    *,
    specmode: Literal["cube", "cubedata", "cubesource"],
    **settings: Any,
) -> CubeResult: ...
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
    return run([expanded(path) for path in paths], checked, client=client)


def run(
    paths: Sequence[Path], settings: Settings, workdir: Workdir | None = None, client: Any = None
) -> ImageResult | CubeResult:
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
        with timings.step("open"):
            plan = _plan(paths, settings, workdir)
        result = plan.run(image_plane, workers, timings)
        warn_if_sensitive(result.summary["sensitivity"])
    result.summary |= {"warnings": warnings, "timings_s": timings.so_far()}
    return result


def image_plane(task: Task) -> Plane:
    """One plane, from its data to its products, figures and warnings."""
    settings, step = task.settings, task.timings.step
    sharing: dict[str, bool] = {}
    task, stated = band.at_stated_weights(task)
    if terms := Terms(task) if settings.model.nterms > 1 else None:
        inference, task = terms.inference, terms.task
        biases.warn_of_lost_data(inference.measurement, task.observation)
    else:
        with step("gridding"):
            measurement = task.measure()
        biases.warn_of_lost_data(measurement, task.observation)
        with step("posterior"):
            inference, sharing = _infer(band.labelled(task, measurement), measurement)
        task = band.labelled(task, measurement, inference.noise_scales)
    measurement = inference.measurement
    with step("clean"):
        made = terms.ingredients() if terms else _ingredients(task, inference)
    _make_images(made, task.timings)
    with step("error_bars"):
        made.images |= stated
        gains = task.all_gains(inference.gains) if task.shared_scales is None else None
        figures = made.figures()
        if terms:
            add_spectrum(made, figures, terms)
        is_lone = task.shared_scales is None and not task.polarised
        if is_lone and inference.data.is_corrected and not settings.calibration.is_selfcal:
            made.images[UNCORRECTED.name] = UNCORRECTED.make(made)
        plane = Plane(
            gains=gains,
            metadata=task.metadata,
            summary=figures | sharing | {"cross_validation": None, "sensitivity": None},
            images={name: image.astype(np.float32) for name, image in made.images.items()},
            make_posterior=partial(getattr, inference, "posterior"),
        )
    if task.polarised:
        with step("polarisation"):
            plane = with_stokes(plane, task, made, terms)
    peaks, kernel = made.peaks, made.kernel
    del made
    if task.shared_scales is None:
        plane.summary["gains"] = gains_summary(gains, inference.gains, measurement.grid)
    with step("checks"):
        is_alone = task.shared_scales is None
        if is_alone and settings.model.noise_scale is None:
            biases.report_noise_scales(
                inference.noise_scales, task.observation, settings.calibration.is_selfcal
            )
        # A cube's empty channels are many, and would only repeat what the others say.
        outside = 0.0
        if is_alone or plane.summary["detected"]:
            biases.warn_of_biases(plane, measurement, task.observation)
            outside = biases.warn_of_outside_emission(plane, inference.data)
        findings.judge_fit(plane, peaks, outside, settings.model)
        findings.warn_of_negative_sky(plane)
        band.warn_of_spectra(task, inference)
        if settings.model.prior == "stationary":
            biases.warn_of_spread_peak(plane)
    if settings.run.cross_validate:
        with step("cross_validation"):
            plane.summary["cross_validation"] = cross_validate(terms.given if terms else task)
    if settings.run.sensitivity and settings.model.prior == "adaptive":
        with step("sensitivity"):
            given = inference.noise_scales if sharing.get("shares_noise_scale") else None
            refit = partial(task.infer, inference.data.uncorrected, given)
            plane.summary["sensitivity"] = sensitivity(
                plane,
                lambda tuning: refit(tuning).posterior,
                kernel,
            )
    if settings.extras.report:
        plane.summary["visibility_profile"] = visibility_profile(measurement, inference)
    return plane


def _make_images(made: Ingredients, timings: Timings) -> None:
    """CLEAN can use only one thread, so it runs beside the products that come before its own."""

    def clean() -> None:
        with timings.step("clean"):
            made.cleaned  # noqa: B018

    def make(products: Iterable[Product[Ingredients]]) -> None:
        with timings.step("error_bars"):
            for product in products:
                made.images[product.name] = product.make(made)

    first = [product.name for product in PRODUCTS].index("clean")
    with meanwhile([clean]):
        make(track(PRODUCTS[:first], "Making images", first))
    make(PRODUCTS[first:])


def _ingredients(task: Task, inference: Inference) -> Ingredients:
    settings, measurement = task.settings, inference.measurement
    imager = task.imager(measurement, inference.likelihood, inference.noise_scales, inference.gains)
    compared = Compared(inference, imager, settings.calibration.is_selfcal, task.regridder(None))
    return Ingredients(measurement, inference, settings.beam, task.frequency_hz, imager, compared)


def _plan(paths: Sequence[Path], settings: Settings, workdir: Workdir | None) -> Plan:
    if not settings.cube.is_cube:
        return ContinuumPlan(open_continuum(paths, settings.selection).examined(), settings)
    from brfp_radio.workflows.cube.plan import CubePlan

    return CubePlan(paths, settings, workdir or Workdir(paths, settings))


def _infer(task: Task, measurement: Measurement) -> tuple[Inference, dict[str, bool]]:
    """Under the shared noise scales, if they suit the plane. The summary's key says if they did."""
    if (shared := task.shared_scales) is None:
        return task.infer(measurement), {}
    is_given = task.settings.model.noise_scale is not None
    if task.slices is not None:
        inference = task.infer(measurement)
        is_shared = inference.noise_scales.items() <= shared.items()
        return inference, {"shares_noise_scale": is_given or is_shared}
    groups = sorted({pointing.noise_group for pointing in measurement.exposures})
    if all(group in shared for group in groups):
        inference = task.infer(measurement, {group: shared[group] for group in groups})
        own = inference.data.implied_scales(inference.posterior.fit)
        # It may lie in an atmospheric line, or be bright enough for calibration errors to show.
        if are_alike(own, shared, measurement):
            return inference, {"shares_noise_scale": True}
    return task.infer(measurement), {"shares_noise_scale": is_given}
