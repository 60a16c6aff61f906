"""One imaged plane, as the measurements see it: the same after a run as after `load`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.io.images.fits import ImageMetadata, sky_header
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid

if TYPE_CHECKING:
    from astropy.wcs import WCS

    from brfp_radio.plots.panels import Subject


@dataclass(frozen=True, kw_only=True, eq=False)
class Reconstruction:
    """The products by name, and the posterior of the apparent sky, which is made on first use."""

    images: dict[str, Floats]
    beam: Beam
    metadata: ImageMetadata
    summary: dict[str, Any]
    make_posterior: Callable[[], SkyPosterior]

    @cached_property
    def posterior(self) -> SkyPosterior:
        return self.make_posterior()

    @property
    def grid(self) -> Grid:
        return self.metadata.grid

    @property
    def beam_pixels(self) -> float:
        """The restoring beam's area."""
        return self.beam.area_sr / self.grid.cell_rad**2

    @property
    def wcs(self) -> "WCS":
        from astropy.wcs import WCS

        return WCS(sky_header(self.metadata, "Jy/beam"), fix=False).sub(2)

    @property
    def subject(self) -> "Subject":
        """The plane as the pictures take it."""
        from brfp_radio.plots.panels import Subject

        return Subject(self.images, self.grid, self.beam, self.summary)

    @property
    def has_primary_beam(self) -> bool:
        """Data that name no dishes, such as uv tables, have none to correct for."""
        return bool((self.images["pb"] != 1).any())

    def correction(self, pbcor: bool) -> Floats:
        """The factor from the apparent sky to the one that is measured; zero where it is blank."""
        if not pbcor:
            return np.ones(self.grid.shape)
        response = self.images["pb"].astype(float)
        return 1 / np.where(np.isnan(self.images["image-pbcor"]), np.inf, response)

    def sums(self, weights: sparse.csr_array) -> tuple[Floats, Floats]:
        """The means of Σ weight × sky, one for each row of weights, and their covariance."""
        return weights @ self.posterior.mean.ravel(), self.posterior.covariance(weights)
