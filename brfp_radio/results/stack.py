"""A finished run as a stack of planes, and the files that it is written to."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, append_beams, write_cube, write_image
from brfp_radio.io.outputs import Outputs, flush
from brfp_radio.io.summary import write_summary
from brfp_radio.io.tables.gains import write_gains
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.results import saved
from brfp_radio.results.analysis.samples import write_samples
from brfp_radio.results.companions.polarised import POLARISED
from brfp_radio.results.companions.spectral import CURVATURE, INDEX
from brfp_radio.results.cube import file as cube_file
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.moments import column
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import IN_KELVIN, MOMENTS, PRODUCTS, UNCORRECTED, Product
from brfp_radio.results.provenance import beam_from, command_of
from brfp_radio.results.sources.catalogue import lists_sources, write_sources
from brfp_radio.results.store import Store, scaled_cube
from brfp_radio.runtime.machine import default_threads
from brfp_radio.runtime.threads import meanwhile
from brfp_radio.settings.image import GAINS_SUFFIX, CalibrationSettings
from brfp_radio.settings.short_spacings import ShortSpacingSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from brfp_radio.plots.panels import Subject

SPECTRUM_COLUMNS = (
    *("frequency_hz", "velocity_km_s", "flux_jy", "flux_std_jy"),
    *("source_flux_jy", "source_flux_std_jy"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """The planes, and `whole`, which stands for them all: the lone plane, or a cube's maps.

    Only a cube has a `posterior`. That of a lone plane is its own.
    """

    store: Store
    whole: Plane
    posterior: CubePosterior | None = None

    @property
    def cube(self) -> Cube:
        assert self.posterior is not None
        return Cube(
            whole=self.whole,
            posterior=self.posterior,
            product=lambda name, stokes: (
                self.store.planes(name, stokes) if self.store.has_cube(name, stokes) else None
            ),
        )

    @property
    def is_cube(self) -> bool:
        return "channels" in self.whole.summary

    @property
    def beams(self) -> list[Beam]:
        """Each plane's. That of the maps stands in for a blank channel's."""
        summary = self.whole.summary
        return [beam_from((summary | each)["beam"]) for each in summary.get("channels", [{}])]

    def has(self, name: str) -> bool:
        return name in self.whole.images or self.store.has_cube(name)

    def stokes_of(self, name: str) -> str:
        """The parameters along a product's Stokes axis."""
        return self.whole.stokes if any(each.name == name for each in PRODUCTS) else "I"

    def array(self, name: str) -> Floats | None:
        if self.has(name) and (stokes := self.stokes_of(name)) != "I":
            return self.store.by_stokes(name, stokes)[slice(None) if stokes[1:] else 0]
        return self.whole.images[name] if name in self.whole.images else self.store.array(name)

    def in_unit(self, product: Product[Any]) -> tuple[Product[Any], list[float]]:
        """The product in the unit that the user chose, and the factor on each of its planes.

        Only files and the results' attributes are in kelvin. All else stays in Jy/beam.
        """
        is_single, axis = product.name in self.whole.images, self.whole.metadata.spectral
        beams = [self.whole.beam] if is_single else self.beams
        if self.setting("brightness_unit") != "K" or product.unit not in IN_KELVIN:
            return product, [1.0] * len(beams)
        assert axis is not None
        hertz = (axis.as_one_channel() if is_single else axis).frequency_hz.tolist()
        factors = [1 / beam.jy_per_kelvin(each) for beam, each in zip(beams, hertz, strict=True)]
        return replace(product, unit=IN_KELVIN[product.unit]), factors

    def as_written(self, product: Product[Any]) -> Floats | None:
        """`array`, in the unit that the user chose."""
        array = self.array(product.name)
        if array is None or (converted := self.in_unit(product))[0] is product:
            return array
        if product.name in self.whole.images:
            return array * converted[1][0]
        return scaled_cube(array, np.array(converted[1]))

    def metadata_of(self, name: str) -> ImageMetadata:
        metadata, stokes = self.whole.metadata, self.stokes_of(name)
        return metadata if stokes == self.whole.stokes else replace(metadata, stokes=stokes)

    def setting(self, name: str) -> Any:
        return self.whole.summary["settings"].get(name)

    def figure(self) -> "Figure":
        from brfp_radio.plots.line.overview import cube_overview
        from brfp_radio.plots.overview import overview

        if not self.is_cube:
            return overview(self.whole.subject)
        if (cube := self.store.array("image")) is None:
            raise InputError("the picture needs the run's .image.fits, which is gone")
        return cube_overview(self.whole.subject, cube)

    def gains_figure(self) -> "Figure":
        from brfp_radio.plots.gains import gains_figure

        return gains_figure(self.whole.required_gains(), self.whole.subject.name)

    def write(self, prefix: str | os.PathLike[str], overwrite: bool) -> list[Path]:
        given_gains = CalibrationSettings(gains=self.setting("gains") or "").gains_path
        sources = [*self.whole.summary["vis"], self.setting("single_dish"), given_gains]
        sources.append(ShortSpacingSettings(total_flux=self.setting("total_flux") or "").flux_table)
        inputs = tuple(map(Path, filter(None, sources)))
        outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
        wanted = [file for file in FILES if file.is_wanted(self)]
        threads = (self.setting("threads") or default_threads()) * (self.setting("workers") or 1)

        def write(file: File, path: Path) -> None:
            file.write(self, path, os.fspath(prefix))
            flush(path)

        with outputs.writing() as stage:
            jobs = {file: partial(write, file, stage(file.suffix)) for file in wanted}
            # The images mostly wait for the disk, and the other files for the processor.
            with meanwhile([jobs.pop(file) for file in wanted if file.is_image], threads):
                for job in jobs.values():
                    job()
        return [outputs.path(file.suffix) for file in wanted]


@dataclass(frozen=True)
class File:
    """One of a run's files. `write` takes the stack, a temporary path and the run's prefix."""

    suffix: str
    write: Callable[[Stack, Path, str], object]
    is_wanted: Callable[[Stack], object] = lambda stack: True
    is_image: bool = False


def _write_planes(product: Product[Any], stack: Stack, path: Path, prefix: str) -> None:
    beams, stokes = stack.beams, stack.stokes_of(product.name)
    product, factors = stack.in_unit(product)
    planes = (
        plane * factor
        for each in stokes
        for plane, factor in zip(stack.store.planes(product.name, each), factors, strict=True)
    )
    is_one_beam = len(beams) == 1 or stack.setting("restoringbeam")
    metadata = stack.metadata_of(product.name)
    header = product.header(metadata, stack.whole.beam if is_one_beam else None)
    if has_table := product.has_beam and not (is_one_beam or product.is_fourier):
        header["CASAMBM"] = True, "The beams are in a table"
    if len(beams) == len(stokes) == 1:
        write_image(path, next(planes), header)
    else:
        write_cube(path, planes, header, (len(stokes), len(beams), *stack.whole.grid.shape))
    if has_table:
        append_beams(path, beams, len(stokes))


def _write_map(product: Product[Any], stack: Stack, path: Path, prefix: str) -> None:
    """A map has one channel, as wide as the cube."""
    axis = stack.whole.metadata.spectral
    assert axis is not None
    product, (factor,) = stack.in_unit(product)
    metadata = replace(stack.metadata_of(product.name), spectral=axis.as_one_channel())
    header = product.header(metadata, stack.whole.beam)
    write_image(path, stack.whole.images[product.name] * factor, header)


def _write_spectrum(stack: Stack, path: Path, prefix: str) -> None:
    columns = [column(stack.whole.summary["channels"], key).tolist() for key in SPECTRUM_COLUMNS]
    rows = [("channel", *SPECTRUM_COLUMNS), *zip(range(len(columns[0])), *columns, strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="ascii")


def _write_sources(stack: Stack, path: Path, prefix: str) -> None:
    write_sources(path, stack.whole)


def _write_posteriors(stack: Stack, path: Path, prefix: str) -> None:
    saved.write_posteriors(path, stack.whole, stack.store.posteriors())


def _saves_posteriors(stack: Stack) -> bool:
    """A cube's are large, and are saved only on request."""
    asked = stack.setting("save_posterior")
    return not stack.is_cube if asked is None else bool(asked)


def _write_gains(stack: Stack, path: Path, prefix: str) -> None:
    assert stack.whole.gains is not None
    write_gains(path, stack.whole.gains)


def _write_report(stack: Stack, path: Path, prefix: str) -> None:
    from brfp_radio.plots.report.page import cube_report, report

    command = command_of(stack.whole.summary, prefix)
    if stack.is_cube:
        page = cube_report(stack.whole.subject, _brightest(stack), stack.figure, command)
    else:
        page = report(stack.whole.subject, command)
    path.write_text(page, encoding="utf-8")


def _brightest(stack: Stack) -> "Subject":
    """The channel of a cube that has the most flux in its sources, or else the highest peak."""
    whole, channels = stack.whole, stack.whole.summary["channels"]
    if lost := [each for each in PRODUCTS if not stack.store.has_cube(each.name, "I")]:
        raise InputError(f"the report needs the run's {lost[0].suffix} of Stokes I; repeat the run")
    at = max(
        (at for at, each in enumerate(channels) if not each["blank"]),
        key=lambda at: (
            abs(channels[at]["source_flux_jy"] or 0),
            channels[at]["brfp"]["peak_jy_per_beam"],
        ),
    )
    images = {each.name: next(stack.cube.planes(each.name, range(at, at + 1))) for each in PRODUCTS}
    summary = {key: each for key, each in whole.summary.items() if key != "channels"}
    return replace(whole, images=images, summary=summary | channels[at] | {"channel": at}).subject


def _image_file(product: Product[Any], write: Callable[..., None]) -> File:
    return File(
        product.suffix,
        partial(write, product),
        lambda stack: stack.has(product.name),
        is_image=True,
    )


# Every file that a run may write. The summary comes last: where it is, the rest are complete.
FILES = (
    *(_image_file(product, _write_planes) for product in PRODUCTS),
    *(_image_file(product, _write_planes) for product in POLARISED),
    *(_image_file(product, _write_planes) for product in (*INDEX, *CURVATURE)),
    _image_file(UNCORRECTED, _write_planes),
    *(_image_file(product, _write_map) for product in MOMENTS),
    File(".spectrum.csv", _write_spectrum, lambda stack: stack.is_cube),
    File(".sources.ecsv", _write_sources, lambda stack: lists_sources(stack.whole)),
    File(saved.SUFFIX, _write_posteriors, _saves_posteriors),
    File(
        cube_file.SUFFIX,
        lambda stack, path, _: cube_file.write_cube_file(path, stack.whole, stack.cube.posterior),
        lambda stack: stack.is_cube and stack.setting("save_posterior") is not False,
    ),
    File(
        ".samples.fits",
        lambda stack, path, _: write_samples(path, stack.cube if stack.is_cube else stack.whole),
        lambda stack: stack.setting("samples"),
    ),
    File(
        ".png",
        lambda stack, path, _: stack.figure().savefig(path, format="png"),
        lambda stack: stack.setting("plot"),
    ),
    File(GAINS_SUFFIX, _write_gains, lambda stack: stack.whole.gains),
    File(
        ".gains.png",
        lambda stack, path, _: stack.gains_figure().savefig(path, format="png"),
        lambda stack: (
            stack.whole.gains and stack.setting("plot") and stack.setting("selfcal") == "auto"
        ),
    ),
    File(".html", _write_report, lambda stack: stack.setting("report")),
    File(".json", lambda stack, path, _: write_summary(path, stack.whole.summary)),
)
SUFFIXES = tuple(file.suffix for file in FILES)
