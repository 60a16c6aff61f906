"""Dirty images in Jy/beam under the user's weighting, and CLEAN on them."""

from copy import copy

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood, filtered
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.clean.cycles import CleanResult, clean
from brfp_radio.inference.response import NoiseScales, response_of
from brfp_radio.measure.beams.restoring import Beam, fit_beam
from brfp_radio.measure.beams.weighting import density_filter, taper_filter
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.settings.image import BeamSettings


class DirtyImager:
    """Images the data less a sky. It sees the data only through their likelihood at `scales`.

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
    ) -> None:
        self._likelihood, self._grid = likelihood, measurement.grid
        self._window = centre_of(measurement.canvas.shape, self._grid.shape)
        self._filter = _filter_for(measurement, scales, settings)
        psf, variance = _weighted(self._likelihood.stationary, self._filter)
        self._peak = psf[measurement.canvas.shape]
        self.psf = psf / self._peak
        self.noise = float(np.sqrt(variance) / self._peak)
        self._fitted = fit_beam(self.psf, self._grid.cell_rad)
        self.beam = given_beam(settings) or self._fitted
        self.covered = response_of(self._likelihood).covered(self._grid)

    def of_other_values(self, likelihood: Likelihood, excess_noise: float) -> "DirtyImager":
        """For the same samples and weights."""
        other = copy(self)
        other._likelihood, other.noise = likelihood, excess_noise * self.noise
        return other

    def residual(self, sky: Floats | None = None) -> Floats:
        """The image, on the field, of the data less a sky (Jy/pixel) on the field or the canvas."""
        image = self._likelihood.dirty
        if sky is not None:
            image = image - self._likelihood.apply(self.on_canvas(sky))
        if self._filter is not None:
            image = filtered(image, self._filter)
        return image[self._window] * self.covered / self._peak

    def clean(self) -> CleanResult:
        beam_pixels = self._fitted.width_rad / self._grid.cell_rad
        return clean(self.residual, self.psf, beam_pixels, self.noise)

    def on_canvas(self, sky: Floats) -> Floats:
        if sky.shape == self._likelihood.dirty.shape:
            return sky
        canvas = np.zeros(self._likelihood.dirty.shape)
        canvas[self._window] = sky
        return canvas


def given_beam(settings: BeamSettings) -> Beam | None:
    """The restoring beam that the user asked for, if any."""
    if settings.restoring is None:
        return None
    major, minor, angle = settings.restoring
    return Beam(major_rad=major, minor_rad=minor, angle_rad=angle)


def _weighted(stationary: Convolution, factors: Floats | None) -> tuple[Floats, float]:
    """The PSF, and the variance of the dirty image, under a filter."""
    if factors is None:
        return stationary.psf, float(stationary.psf[stationary.dirty.shape])
    psf = fft.fftshift(fft.irfft2(stationary.spectrum * factors, stationary.psf.shape))
    return psf, fft.irfft2(stationary.spectrum * factors**2, stationary.psf.shape)[0, 0]


def _filter_for(
    measurement: Measurement, scales: NoiseScales, settings: BeamSettings
) -> Floats | None:
    shape, factors = (2 * measurement.canvas.ny, 2 * measurement.canvas.nx), []
    if settings.weighting != "natural":
        precisions = {each: scales[each.noise_group] ** -2 for each in measurement.exposures}
        density = measurement.density(precisions)
        robust = settings.robust if settings.weighting == "briggs" else None
        factors.append(density_filter(density, shape, robust))
    if settings.taper is not None:
        factors.append(taper_filter(settings.taper, shape, measurement.grid.cell_rad))
    return np.prod(factors, axis=0) if factors else None
