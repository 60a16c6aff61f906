"""A finished run as a stack of planes, and the files that it is written to."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import ImageMetadata, append_beams, write_cube, write_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.summary import write_summary
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.results import saved
from brfp_radio.results.analysis.samples import write_samples
from brfp_radio.results.moments import column
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import MOMENTS, PRODUCTS, Product
from brfp_radio.results.provenance import beam_from, command_of
from brfp_radio.results.store import MemoryStore, Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPECTRUM_COLUMNS = ("frequency_hz", "velocity_km_s", "flux_jy", "flux_std_jy")


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """The planes, the summary, and for a cube the `maps` that sum it up."""

    store: Store
    metadata: ImageMetadata
    summary: dict[str, Any]
    maps: dict[str, Floats] = field(default_factory=dict)

    @property
    def beam(self) -> Beam:
        return beam_from(self.summary["beam"])

    @property
    def beams(self) -> list[Beam]:
        """Each plane's. That of the maps stands in for a blank channel's."""
        planes = self.summary.get("channels", [self.summary])
        return [beam_from(each["beam"]) if "beam" in each else self.beam for each in planes]

    @property
    def plane(self) -> Plane:
        """The lone plane, for what the settings refuse to a cube."""
        assert isinstance(self.store, MemoryStore)
        return self.store.held[0]

    def array(self, name: str) -> Floats | None:
        return self.maps[name] if name in self.maps else self.store.array(name)

    def setting(self, name: str) -> Any:
        return self.summary["settings"].get(name)

    def figure(self) -> "Figure":
        from brfp_radio.plots.cube import cube_overview
        from brfp_radio.plots.overview import overview

        if self.maps and (cube := self.array("image")) is not None:
            return cube_overview(cube, self.maps, self.metadata.grid, self.beam, self.summary)
        return overview(self.plane.subject)

    def write(self, prefix: str | os.PathLike[str], overwrite: bool) -> list[Path]:
        inputs = tuple(map(Path, filter(None, [*self.summary["vis"], self.setting("single_dish")])))
        outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
        wanted = [file for file in FILES if file.is_wanted(self)]
        with outputs.writing() as stage:
            for file in wanted:
                file.write(self, stage(file.suffix), os.fspath(prefix))
        return [outputs.path(file.suffix) for file in wanted]


@dataclass(frozen=True)
class File:
    """One of a run's files. `write` takes the stack, a temporary path and the run's prefix."""

    suffix: str
    write: Callable[[Stack, Path, str], object]
    is_wanted: Callable[[Stack], object] = lambda stack: True


def _write_planes(product: Product[Any], stack: Stack, path: Path, prefix: str) -> None:
    beams, planes = stack.beams, stack.store.planes(product.name)
    is_one_beam = len(beams) == 1 or stack.setting("restoringbeam")
    header = product.header(stack.metadata, stack.beam if is_one_beam else None)
    if has_table := product.has_beam and not (is_one_beam or product.is_fourier):
        header["CASAMBM"] = True, "The beams are in a table"
    if len(beams) == 1:
        write_image(path, next(planes), header)
    else:
        write_cube(path, planes, header, (len(beams), *stack.metadata.grid.shape))
    if has_table:
        append_beams(path, beams)


def _write_map(product: Product[Any], stack: Stack, path: Path, prefix: str) -> None:
    """A map has one channel, as wide as the cube."""
    axis = stack.metadata.spectral
    assert axis is not None
    middle_hz, span_hz = float(axis.frequency_hz.mean()), axis.step_hz * axis.n_channels
    whole = replace(axis, first_hz=middle_hz, step_hz=span_hz, n_channels=1)
    header = product.header(replace(stack.metadata, spectral=whole), stack.beam)
    write_image(path, stack.maps[product.name], header)


def _write_spectrum(stack: Stack, path: Path, prefix: str) -> None:
    columns = [column(stack.summary["channels"], key).tolist() for key in SPECTRUM_COLUMNS]
    rows = [("channel", *SPECTRUM_COLUMNS), *zip(range(len(columns[0])), *columns, strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="ascii")


def _write_posteriors(stack: Stack, path: Path, prefix: str) -> None:
    common = {key: each for key, each in stack.summary.items() if key != "channels"}
    saved.write_posteriors(path, stack.metadata, common, stack.store.posteriors())


def _saves_posteriors(stack: Stack) -> bool:
    """A cube's are large, and are saved only on request."""
    asked = stack.setting("save_posterior")
    return not stack.maps if asked is None else bool(asked)


def _write_report(stack: Stack, path: Path, prefix: str) -> None:
    from brfp_radio.plots.report.page import report

    page = report(stack.plane.subject, command_of(stack.summary, prefix))
    path.write_text(page, encoding="utf-8")


def _image_file(product: Product[Any], write: Callable[..., None]) -> File:
    return File(
        product.suffix, partial(write, product), lambda stack: stack.array(product.name) is not None
    )


# Every file that a run may write. The summary comes last: where it is, the rest are complete.
FILES = (
    *(_image_file(product, _write_planes) for product in PRODUCTS),
    *(_image_file(product, _write_map) for product in MOMENTS),
    File(".spectrum.csv", _write_spectrum, lambda stack: stack.maps),
    File(saved.SUFFIX, _write_posteriors, _saves_posteriors),
    File(
        ".samples.fits",
        lambda stack, path, _: write_samples(path, stack.plane),
        lambda stack: stack.setting("samples"),
    ),
    File(
        ".png",
        lambda stack, path, _: stack.figure().savefig(path, format="png"),
        lambda stack: stack.setting("plot"),
    ),
    File(".html", _write_report, lambda stack: stack.setting("report")),
    File(".json", lambda stack, path, _: write_summary(path, stack.summary)),
)
SUFFIXES = tuple(file.suffix for file in FILES)
