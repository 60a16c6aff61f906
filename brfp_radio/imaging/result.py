"""What `brfp_radio.image` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brfp_radio.arrays import Floats
from brfp_radio.imaging.inference import Inference
from brfp_radio.imaging.plane import Plane
from brfp_radio.imaging.products import PRODUCTS, SUFFIXES
from brfp_radio.io.fits_images import ImageMetadata, sky_header, write_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.summary import write_summary
from brfp_radio.quantities import format_flux

if TYPE_CHECKING:
    import radio_beam
    from astropy.wcs import WCS
    from matplotlib.figure import Figure


def _product(name: str) -> Any:
    product = next(each for each in PRODUCTS if each.name == name)
    unit = f", in {product.unit}" if product.unit else ""
    return property(lambda self: self._plane.images[name], doc=f"{product.description}{unit}.")


class ImageResult:
    """The images and the summary of one run.

    Each image is an array of shape (ny, nx), as in its FITS file: the row index grows northward
    and the column index westward.

    Attributes
    ----------
    summary : dict
        What `write` puts in PREFIX.json.
    """

    mean: Floats = _product("mean")
    std: Floats = _product("std")
    image: Floats = _product("image")
    image_std: Floats = _product("image-std")
    image_pbcor: Floats = _product("image-pbcor")
    image_std_pbcor: Floats = _product("image-std-pbcor")
    residual: Floats = _product("residual")
    clean: Floats = _product("clean")
    clean_residual: Floats = _product("clean-residual")
    difference: Floats = _product("difference")
    dirty: Floats = _product("dirty")
    psf: Floats = _product("psf")
    pb: Floats = _product("pb")
    uvmask: Floats = _product("uvmask")

    def __init__(
        self, plane: Plane, inference: Inference, metadata: ImageMetadata, summary: dict[str, Any]
    ) -> None:
        self._plane, self._inference, self._metadata = plane, inference, metadata
        self.summary = summary

    def __repr__(self) -> str:
        grid, figures = self._metadata.grid, self._plane.figures
        flux = format_flux(figures.flux_jy, figures.flux_std_jy)
        return f"<ImageResult of {self._metadata.target!r}: {grid.nx} × {grid.ny} pixels, {flux}>"

    @property
    def beam(self) -> "radio_beam.Beam":
        """The restoring beam."""
        import radio_beam

        header = sky_header(self._metadata, "Jy/beam", self._plane.beam)
        return radio_beam.Beam.from_fits_header(header)

    @property
    def wcs(self) -> "WCS":
        """The coordinates of the images' two axes."""
        from astropy.wcs import WCS

        return WCS(sky_header(self._metadata, "Jy/beam"), fix=False).sub(2)

    def figure(self) -> "Figure":
        """The picture that `write` puts in PREFIX.png."""
        from brfp_radio.plots.overview import overview

        return overview(self._plane.images, self._metadata, self._plane.beam, self.summary)

    def write(self, prefix: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write every product, all together or none at all, and return their paths."""
        inputs = tuple(map(Path, self.summary["vis"]))
        outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
        with outputs.writing() as stage:
            for product in PRODUCTS:
                header = product.header(self._metadata, self._plane.beam)
                write_image(stage(product.suffix), self._plane.images[product.name], header)
            if self.summary["settings"]["plot"]:
                self.figure().savefig(stage(".png"), format="png")
            write_summary(stage(".json"), self.summary)
        return [path for path in map(outputs.path, SUFFIXES) if path.exists()]
