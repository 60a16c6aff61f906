"""One imaged plane: the same after a run as after `load`, and alone as in a cube."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.ratios.companion import Companion
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, sky_wcs
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.grid import Grid
from brfp_radio.results.provenance import beam_from
from brfp_radio.settings.selection import polarised_of

if TYPE_CHECKING:
    from astropy.wcs import WCS

    from brfp_radio.plots.panels import Subject

DETECTION_SIGMAS = 5.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Plane:
    """The products by name, the figures, and the posterior of the apparent sky.

    A blank channel has no images, and its summary says why under "blank". All this is of Stokes I;
    any other parameters have their images under `stokes_name`, and `companions` for posteriors.
    """

    metadata: ImageMetadata
    summary: dict[str, Any]
    images: dict[str, Floats] = field(default_factory=dict)
    gains: GainTable | None = None
    make_posterior: Callable[[], SkyPosterior] | None = None
    make_companions: Callable[[SkyPosterior], dict[str, Companion]] | None = None

    @cached_property
    def posterior(self) -> SkyPosterior:
        """Made on first use, since a saved one must be factored again."""
        assert self.make_posterior is not None
        return self.make_posterior()

    @cached_property
    def companions(self) -> dict[str, Companion]:
        return self.make_companions(self.posterior) if self.make_companions else {}

    @property
    def stokes(self) -> str:
        """The parameters that were asked for. A lone hand counts as I."""
        return self.metadata.stokes if polarised_of(self.metadata.stokes) else "I"

    @property
    def beam(self) -> Beam:
        return beam_from(self.summary["beam"])

    @property
    def grid(self) -> Grid:
        return self.metadata.grid

    @property
    def beam_pixels(self) -> float:
        """The restoring beam's area."""
        return self.beam.area_sr / self.grid.cell_rad**2

    @property
    def wcs(self) -> "WCS":
        """Of the two sky axes; for the maps of a cube, with its spectral axis."""
        n_axes = 3 if "channels" in self.summary else 2
        return sky_wcs(self.metadata, n_axes)

    @property
    def subject(self) -> "Subject":
        """The plane as the pictures take it."""
        from brfp_radio.plots.panels import Subject

        return Subject(self.images, self.grid, self.beam, self.summary)

    @property
    def has_primary_beam(self) -> bool:
        """Data that name no dishes, such as uv tables, have none to correct for."""
        return bool((self.images["pb"] != 1).any())

    def required_gains(self) -> GainTable:
        if self.gains is None:
            raise InputError(
                "this run has no gains: they need data that name their antennas, and --selfcal "
                "constant or auto"
            )
        return self.gains

    def correction(self, pbcor: bool) -> Floats:
        """The factor from the apparent sky to the one that is measured; zero where it is blank."""
        if not pbcor:
            return np.ones(self.grid.shape)
        response = self.images["pb"].astype(float)
        return 1 / np.where(np.isnan(self.images["image-pbcor"]), np.inf, response)

    def sums(self, weights: sparse.csr_array) -> tuple[Floats, Floats]:
        """The means of Σ weight × sky, one for each row of weights, and their covariance."""
        return weights @ self.posterior.mean.ravel(), self.posterior.covariance(weights)


def stokes_name(product: str, stokes: str) -> str:
    """The name under which a plane holds a product of one Stokes parameter."""
    return product if stokes == "I" else f"{stokes}.{product}"


def significant(images: Mapping[str, Floats]) -> Bools:
    """The pixels at which emission or absorption is detected."""
    return np.abs(images["image"]) > DETECTION_SIGMAS * images["image-std"]
