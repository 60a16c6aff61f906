"""What `brfp_radio.image` returns for a cube."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import append_beams, sky_header, write_cube, write_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.summary import plain, write_summary
from brfp_radio.io.workdir import Workdir
from brfp_radio.results import saved
from brfp_radio.results.cube.summary import Cube, column
from brfp_radio.results.products import (
    MOMENTS,
    PRODUCTS,
    SUFFIXES,
    HasProducts,
    Product,
    attribute_for,
)

if TYPE_CHECKING:
    import radio_beam
    from astropy.wcs import WCS
    from matplotlib.figure import Figure

SPECTRUM_COLUMNS = ("frequency_hz", "velocity_km_s", "flux_jy", "flux_std_jy")


def _column(key: str, description: str) -> Any:
    return property(lambda self: column(self.summary["channels"], key), doc=description)


class CubeResult(HasProducts):
    """The cubes, the maps, the spectrum and the summary of one run.

    Each cube is a read-only array of shape (channels, ny, nx), mapped from a file in the work
    folder, so it takes memory only as it is read. A channel without data is NaN.

    Attributes
    ----------
    summary : dict
        What `write` puts in PREFIX.json.
    """

    moment0: Floats = attribute_for("moment0")
    moment0_std: Floats = attribute_for("moment0-std")
    peak_velocity: Floats = attribute_for("peak-velocity")
    frequency_hz: Floats = _column("frequency_hz", "The centre of each channel.")
    velocity_km_s: Floats = _column("velocity_km_s", "The radio velocity of each channel.")
    spectrum: Floats = _column("flux_jy", "Each channel's total apparent flux, in Jy.")
    spectrum_std: Floats = _column("flux_std_jy", "The standard deviation of that flux, in Jy.")

    def __init__(self, cube: Cube, summary: dict[str, Any], workdir: Workdir) -> None:
        # A temporary folder lasts as long as its Workdir is held.
        self._cube, self._workdir = cube, workdir
        self.summary: dict[str, Any] = plain(summary)

    def __repr__(self) -> str:
        count, ny, nx = self._cube.store.shape
        return f"<CubeResult of {self._cube.metadata.target!r}: {count} channels of {nx} × {ny}>"

    def _array_of(self, name: str) -> Floats:
        cube = self._cube
        return cube.maps[name] if name in cube.maps else cube.store.mapped(name)

    @property
    def beam(self) -> "radio_beam.Beam":
        """The beam of the integrated and peak-velocity maps."""
        import radio_beam

        header = sky_header(self._cube.metadata, "Jy/beam", self._cube.beam)
        return radio_beam.Beam.from_fits_header(header)

    @property
    def beams(self) -> "radio_beam.Beams":
        """Each channel's restoring beam."""
        import radio_beam
        from astropy import units

        sizes = np.array([(b.major_rad, b.minor_rad, b.angle_rad) for b in self._cube.beams])
        return radio_beam.Beams(*(sizes.T * units.rad).to(units.deg))

    @property
    def wcs(self) -> "WCS":
        """The coordinates of the cubes' three axes."""
        from astropy.wcs import WCS

        return WCS(sky_header(self._cube.metadata, "Jy/beam"), fix=False).sub(3)

    def figure(self) -> "Figure":
        """The picture that `write` puts in PREFIX.png."""
        from brfp_radio.plots.cube import cube_overview

        cube = self._cube
        return cube_overview(self.image, cube.maps, cube.metadata.grid, cube.beam, self.summary)

    def write(self, prefix: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write every product, all together or none at all, and return their paths."""
        cube, settings = self._cube, self.summary["settings"]
        inputs = tuple(map(Path, filter(None, [*self.summary["vis"], settings["single_dish"]])))
        outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
        with outputs.writing() as stage:
            for product in PRODUCTS:
                self._write_cube(stage(product.suffix), product)
            self._write_maps(stage)
            stage(".spectrum.csv").write_text(self._spectrum_text(), encoding="ascii")
            if settings["save_posterior"]:
                common = {key: each for key, each in self.summary.items() if key != "channels"}
                planes = cube.store.posteriors()
                saved.write_posteriors(stage(saved.SUFFIX), cube.metadata, common, planes)
            if settings["plot"]:
                self.figure().savefig(stage(".png"), format="png")
            write_summary(stage(".json"), self.summary)
        return [path for path in map(outputs.path, SUFFIXES) if path.exists()]

    def _write_cube(self, path: Path, product: Product) -> None:
        cube = self._cube
        is_single = bool(self.summary["settings"]["restoringbeam"]) or len(cube.beams) == 1
        header = product.header(cube.metadata, cube.beam if is_single else None)
        if has_table := product.has_beam and not (is_single or product.is_fourier):
            header["CASAMBM"] = True, "The beams are in a table"
        write_cube(path, cube.store.planes(product.name), header, cube.store.shape)
        if has_table:
            append_beams(path, cube.beams)

    def _write_maps(self, stage: Callable[[str], Path]) -> None:
        """Each map has one channel, as wide as the cube."""
        cube, axis = self._cube, self._cube.axis
        middle_hz, span_hz = float(axis.frequency_hz.mean()), axis.step_hz * axis.n_channels
        whole = replace(axis, first_hz=middle_hz, step_hz=span_hz, n_channels=1)
        for product in MOMENTS:
            header = product.header(replace(cube.metadata, spectral=whole), cube.beam)
            write_image(stage(product.suffix), cube.maps[product.name], header)

    def _spectrum_text(self) -> str:
        columns = [column(self.summary["channels"], key).tolist() for key in SPECTRUM_COLUMNS]
        rows = [("channel", *SPECTRUM_COLUMNS), *zip(range(len(columns[0])), *columns, strict=True)]
        return "".join(",".join(map(str, row)) + "\n" for row in rows)
