"""The images that a run makes, each declared once.

The plane maker, the writer, the results' attributes, `brfp view` and the manual all follow these
lists. A product is written to PREFIX.NAME.fits, and may use those that come before it.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Generic, TypeVar

from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.images.fits import ImageMetadata, sky_header, uv_header
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.gridding.coverage import uv_mask
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.results.moments import ChannelSums

Source = TypeVar("Source")

# CASA writes "Jy/beam.km/s", which astropy reads as Jy / (beam km s). This spelling suits both.
INTEGRATED_UNIT = "km.s-1.Jy/beam"
# What each unit of brightness becomes when the user asks for kelvin.
IN_KELVIN = {"Jy/beam": "K", INTEGRATED_UNIT: "K.km/s"}


@dataclass(frozen=True)
class Product(Generic[Source]):
    """One image. `has_beam` puts the beam in its header; `brfp view` shows it if `viewed`
    gives a label and a colour map. One that `is_of_all_stokes` is the same for I, Q, U and V."""

    name: str
    unit: str
    description: str
    make: Callable[[Source], Floats]
    _: KW_ONLY
    viewed: tuple[str, str] | None = None
    has_beam: bool = True
    is_fourier: bool = False
    is_of_all_stokes: bool = False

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


# fmt: off
PRODUCTS: tuple[Product[Ingredients], ...] = (
    Product("mean", "Jy/pixel", "Posterior mean of the apparent sky",
            lambda of: of.posterior.mean, has_beam=False),
    Product("std", "Jy/pixel", "Posterior standard deviation of each pixel",
            lambda of: of.posterior.std(), has_beam=False),
    Product("image", "Jy/beam", "Posterior mean at the restoring beam; no residual is added",
            lambda of: of.posterior.smoothed_mean(of.kernel),
            viewed=("Mean at the beam", "inferno")),
    Product("image-std", "Jy/beam", "Posterior standard deviation at the restoring beam",
            lambda of: of.posterior.std(of.kernel), viewed=("Its standard deviation", "viridis")),
    Product("image-pbcor", "Jy/beam", "Posterior mean at the beam, over the primary beam",
            lambda of: of.images["image"] / of.usable_pb),
    Product("image-std-pbcor", "Jy/beam", "Standard deviation at the beam, over the primary beam",
            lambda of: of.images["image-std"] / of.usable_pb),
    Product("mask", "", "One where the source flux is summed, and zero elsewhere",
            lambda of: of.extent.mask.astype(float), has_beam=False, is_of_all_stokes=True),
    Product("residual", "Jy/beam", "Dirty image of the data less the posterior mean",
            lambda of: of.imager.residual(of.posterior.canvas_mean), viewed=("Residual", "grey")),
    Product("restored", "Jy/beam", "Posterior mean at the beam, plus the residual at that beam",
            lambda of: of.images["image"] + of.imager.at_beam(of.images["residual"])),
    Product("restored-pbcor", "Jy/beam", "Mean at the beam plus residual, over the primary beam",
            lambda of: of.images["restored"] / of.usable_pb),
    Product("clean", "Jy/beam", "Restored image of multiscale CLEAN, with its residual",
            lambda of: convolved(of.cleaned.model, of.kernel)
            + of.imager.at_beam(of.cleaned.residual),
            viewed=("CLEAN", "inferno")),
    Product("clean-residual", "Jy/beam", "Dirty image of the data less CLEAN's model",
            lambda of: of.cleaned.residual),
    Product("difference", "Jy/beam", "Posterior mean at the restoring beam, less CLEAN's image",
            lambda of: of.images["image"] - of.images["clean"]),
    Product("dirty", "Jy/beam", "Dirty image", lambda of: of.compared.imager.residual()),
    Product("psf", "", "Point-spread function, with a peak of one",
            lambda of: of.imager.psf[centre_of(of.imager.psf.shape, of.grid.shape)],
            is_of_all_stokes=True),
    Product("pb", "", "Primary beam, with a peak of one", lambda of: of.pb, has_beam=False,
            is_of_all_stokes=True),
    Product("uvmask", "", "One in each cell of the Fourier grid that has data",
            lambda of: uv_mask(of.measurement).astype(float), is_fourier=True,
            is_of_all_stokes=True),
)

# Only a continuum image of Stokes I has this, and only if it allowed for gains that the data keep.
UNCORRECTED: Product[Ingredients] = Product(
    "residual-uncorrected", "Jy/beam", "Residual of the data as they came, with their gain errors",
    lambda of: of.uncorrected_imager().residual(of.posterior.canvas_mean))

# The maps that sum a cube up.
MOMENTS: tuple[Product[ChannelSums], ...] = (
    Product("moment0", INTEGRATED_UNIT, "Posterior mean at the beam, integrated over velocity",
            lambda of: of.integrated),
    Product("moment0-std", INTEGRATED_UNIT, "Standard deviation of the integrated intensity",
            ChannelSums.integrated_std),
    Product("moment1", "km/s", "Mean velocity of the detected line",
            lambda of: of.line.velocity[0]),
    Product("moment1-std", "km/s", "Standard deviation of the mean velocity",
            lambda of: of.line.velocity[1]),
    Product("moment2", "km/s", "Velocity dispersion of the detected line",
            lambda of: of.line.dispersion[0]),
    Product("moment2-std", "km/s", "Standard deviation of the velocity dispersion",
            lambda of: of.line.dispersion[1]),
    Product("peak-brightness", "Jy/beam", "The detected line's brightest channel, or its deepest",
            lambda of: of.line.peak[0]),
    Product("peak-brightness-std", "Jy/beam", "Standard deviation of the peak brightness",
            lambda of: of.line.peak[1]),
    Product("peak-velocity", "km/s", "Velocity of the peak, where that is detected",
            lambda of: of.line.peak[2]),
)
# fmt: on
