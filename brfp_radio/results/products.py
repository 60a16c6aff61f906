"""The images that a run makes. Each is written to PREFIX.NAME.fits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.io.images.fits import ImageMetadata, sky_header, uv_header
from brfp_radio.measure.beams.restoring import Beam


@dataclass(frozen=True)
class Product:
    """One image. `has_beam` puts the restoring beam in its header."""

    name: str
    unit: str
    description: str
    has_beam: bool = True
    is_fourier: bool = False

    @property
    def suffix(self) -> str:
        return f".{self.name}.fits"

    def header(self, metadata: ImageMetadata, beam: Beam | None) -> fits.Header:
        if self.is_fourier:
            header = uv_header(metadata)
        else:
            header = sky_header(metadata, self.unit, beam if self.has_beam else None)
        header.insert(0, ("PRODUCT", self.name))
        header.insert(1, ("COMMENT", self.description))
        return header


PRODUCTS = (
    Product("mean", "Jy/pixel", "Posterior mean of the apparent sky", has_beam=False),
    Product("std", "Jy/pixel", "Posterior standard deviation of each pixel", has_beam=False),
    Product("image", "Jy/beam", "Posterior mean at the restoring beam; no residual is added"),
    Product("image-std", "Jy/beam", "Posterior standard deviation at the restoring beam"),
    Product("image-pbcor", "Jy/beam", "Posterior mean at the beam, over the primary beam"),
    Product("image-std-pbcor", "Jy/beam", "Standard deviation at the beam, over the primary beam"),
    Product("residual", "Jy/beam", "Dirty image of the data less the posterior mean"),
    Product("clean", "Jy/beam", "Restored image of multiscale CLEAN, with its residual"),
    Product("clean-residual", "Jy/beam", "Dirty image of the data less CLEAN's model"),
    Product("difference", "Jy/beam", "Posterior mean at the restoring beam, less CLEAN's image"),
    Product("dirty", "Jy/beam", "Dirty image"),
    Product("psf", "", "Point-spread function, with a peak of one"),
    Product("pb", "", "Primary beam, with a peak of one", has_beam=False),
    Product("uvmask", "", "One in each cell of the Fourier grid that has data", is_fourier=True),
)

# The maps that sum a cube up.
MOMENTS = (
    Product("moment0", "Jy/beam.km/s", "Posterior mean at the beam, integrated over velocity"),
    Product("moment0-std", "Jy/beam.km/s", "Standard deviation of the integrated intensity"),
    Product("peak-velocity", "km/s", "Radio velocity of the peak, where that is detected"),
)

# Every file that a run may write. The summary comes last: where it is, the rest are complete.
SUFFIXES = (
    *(product.suffix for product in (*PRODUCTS, *MOMENTS)),
    ".spectrum.csv",
    *(".posterior.npz", ".samples.fits", ".png", ".html", ".json"),
)


def attribute_for(name: str) -> Any:
    """A read-only attribute of a `HasProducts`, documented by the product's description."""
    product = next(each for each in (*PRODUCTS, *MOMENTS) if each.name == name)
    unit = f", in {product.unit}" if product.unit else ""
    return property(lambda self: self._array_of(name), doc=f"{product.description}{unit}.")


class HasProducts(ABC):
    """A result with each product as an attribute. They are spelt out for editors to complete."""

    mean: Floats = attribute_for("mean")
    std: Floats = attribute_for("std")
    image: Floats = attribute_for("image")
    image_std: Floats = attribute_for("image-std")
    image_pbcor: Floats = attribute_for("image-pbcor")
    image_std_pbcor: Floats = attribute_for("image-std-pbcor")
    residual: Floats = attribute_for("residual")
    clean: Floats = attribute_for("clean")
    clean_residual: Floats = attribute_for("clean-residual")
    difference: Floats = attribute_for("difference")
    dirty: Floats = attribute_for("dirty")
    psf: Floats = attribute_for("psf")
    pb: Floats = attribute_for("pb")
    uvmask: Floats = attribute_for("uvmask")

    @abstractmethod
    def _array_of(self, name: str) -> Floats: ...
