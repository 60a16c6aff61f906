"""Dirty images in Jy/beam under the user's weighting, and CLEAN on them."""

from collections.abc import Callable
from copy import copy

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.clean.cycles import CleanResult, clean
from brfp_radio.errors import InputError
from brfp_radio.inference.response import NoiseScales, response_of
from brfp_radio.measure.beams.restoring import Beam, fit_beam
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.patches import Patch
from brfp_radio.measure.gridding.weighting import Weighting, density_factors
from brfp_radio.settings.advice import advice
from brfp_radio.settings.image import BeamSettings

# Sums the same visibilities again, under other weights.
Regrid = Callable[[Weighting], Measurement]


class DirtyImager:
    """Images the data less a sky. It sees the data through their likelihood at `scales`.

    Any but natural weights need `regrid`.

    Attributes
    ----------
    psf : ndarray, twice the canvas's sides
        With a peak of one.
    noise : float
        Of the images, in Jy/beam.
    beam : Beam
        The restoring beam: the user's, or else the fit to `psf`.
    covered : ndarray of bool, the field's shape
        False beyond a mosaic's beams, where the images are zero.
    """

    def __init__(
        self,
        measurement: Measurement,
        likelihood: Likelihood,
        scales: NoiseScales,
        settings: BeamSettings,
        regrid: Regrid | None = None,
    ) -> None:
        self._natural, self._grid, self._scales = likelihood, measurement.grid, scales
        self._window = centre_of(measurement.canvas.shape, self._grid.shape)
        self._weighting = _weighting_for(measurement, scales, settings)
        self._likelihood, excess = self._weighted(likelihood, regrid)
        psf = self._likelihood.stationary.psf
        self._peak = psf[measurement.canvas.shape]
        self.psf = psf / self._peak
        self.noise = excess * likelihood.stationary.noise
        self._fitted = fit_beam(self.psf, self._grid.cell_rad)
        self.beam = given_beam(settings) or self._fitted
        self.covered = response_of(self._likelihood).covered(self._grid)

    def of_other_values(
        self, likelihood: Likelihood, excess_noise: float, regrid: Regrid
    ) -> "DirtyImager":
        """For the same samples and weights."""
        other = copy(self)
        other.noise = excess_noise * self.noise
        if likelihood is not self._natural:
            other._natural, other._likelihood = likelihood, self._weighted(likelihood, regrid)[0]
        return other

    def residual(self, sky: Floats | None = None) -> Floats:
        """The image, on the field, of the data less a sky (Jy/pixel) on the field or the canvas."""
        image = self._likelihood.dirty
        if sky is not None:
            image = image - self._likelihood.apply(self.on_canvas(sky))
        return image[self._window] * self.covered / self._peak

    def clean(self, is_signed: bool = False) -> CleanResult:
        beam_pixels = self._fitted.width_rad / self._grid.cell_rad
        return clean(self.residual, self.psf, beam_pixels, self.noise, is_signed)

    def on_canvas(self, sky: Floats) -> Floats:
        if sky.shape == self._likelihood.dirty.shape:
            return sky
        canvas = np.zeros(self._likelihood.dirty.shape)
        canvas[self._window] = sky
        return canvas

    def _weighted(self, natural: Likelihood, regrid: Regrid | None) -> tuple[Likelihood, float]:
        """The same data under the weighting, and the factor by which that raises the noise."""
        if self._weighting is None:
            return natural, 1.0
        assert regrid is not None
        weighted = regrid(self._weighting)
        excess = _excess_noise(weighted, self._scales)
        return response_of(natural).for_other(weighted, self._scales), excess


def given_beam(settings: BeamSettings) -> Beam | None:
    """The restoring beam that the user asked for, if any."""
    if settings.restoring is None:
        return None
    major, minor, angle = settings.restoring
    return Beam(major_rad=major, minor_rad=minor, angle_rad=angle)


def _weighting_for(
    measurement: Measurement, scales: NoiseScales, settings: BeamSettings
) -> Weighting | None:
    """None for the data's own weights. Each pointing of a mosaic has its own density."""
    if settings.weighting == "natural":
        return None if settings.taper is None else Weighting({}, settings.taper)
    densities: dict[Patch | None, Floats] = {}
    for pointing, exposure in measurement.exposures.items():
        own = exposure.density / scales[pointing.noise_group] ** 2
        densities[exposure.patch] = densities.get(exposure.patch, 0.0) + own
    robust = settings.robust if settings.weighting == "briggs" else None
    tables = {patch: density_factors(density, robust) for patch, density in densities.items()}
    return Weighting(tables, settings.taper)


def _excess_noise(weighted: Measurement, scales: NoiseScales) -> float:
    """The noise of the image under a weighting, over that under the data's own weights."""
    own, given, variance = np.dot(
        [scales[pointing.noise_group] ** -2 for pointing in weighted.exposures],
        [(e.weight_sum, e.density.sum() / 2, e.variance) for e in weighted.exposures.values()],
    )
    if not variance > 0:
        raise InputError(f"the taper leaves no weight on any baseline; {advice('taper_too_wide')}")
    return float(np.sqrt(own * variance) / given)
