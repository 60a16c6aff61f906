"""Dirty images in Jy/beam under the user's weighting, and CLEAN on them."""

import numpy as np
from scipy import fft

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.likelihood import filtered
from brfp_radio.imaging.clean import CleanResult, clean
from brfp_radio.imaging.inference import Inference
from brfp_radio.imaging.settings import BeamSettings
from brfp_radio.measure.beam import fit_beam
from brfp_radio.measure.gridding import Measurement
from brfp_radio.measure.weighting import density_filter, taper_filter


class DirtyImager:
    """Images the data less a sky. It sees the data only through the inference's likelihood.

    Attributes
    ----------
    psf : ndarray, twice the canvas's sides
        With a peak of one.
    noise : float
        Of the images, in Jy/beam.
    beam : Beam
        The fit to `psf`.
    """

    def __init__(
        self, measurement: Measurement, inference: Inference, settings: BeamSettings
    ) -> None:
        self._likelihood, self._grid = inference.likelihood, measurement.grid
        self._window = centre_of(measurement.canvas.shape, self._grid.shape)
        typical = self._likelihood.typical
        shape, centre = typical.psf.shape, typical.dirty.shape
        self._filter = _filter_for(measurement, inference, settings)
        psf, variance = typical.psf, typical.psf[centre]
        if self._filter is not None:
            psf = fft.fftshift(fft.irfft2(typical.spectrum * self._filter, shape))
            variance = fft.irfft2(typical.spectrum * self._filter**2, shape)[0, 0]
        self._peak = psf[centre]
        self.psf = psf / self._peak
        self.beam = fit_beam(self.psf, self._grid.cell_rad)
        self.noise = float(np.sqrt(variance) / self._peak)

    def residual(self, sky: Floats | None = None) -> Floats:
        """The image, on the field, of the data less a sky (Jy/pixel) on the field or the canvas."""
        image = self._likelihood.dirty
        if sky is not None:
            image = image - self._likelihood.apply(self.on_canvas(sky))
        if self._filter is not None:
            image = filtered(image, self._filter)
        return image[self._window] / self._peak

    def clean(self) -> CleanResult:
        beam_pixels = self.beam.width_rad / self._grid.cell_rad
        return clean(self.residual, self.psf, beam_pixels, self.noise)

    def on_canvas(self, sky: Floats) -> Floats:
        if sky.shape == self._likelihood.dirty.shape:
            return sky
        canvas = np.zeros(self._likelihood.dirty.shape)
        canvas[self._window] = sky
        return canvas


def _filter_for(
    measurement: Measurement, inference: Inference, settings: BeamSettings
) -> Floats | None:
    shape, factors = inference.likelihood.typical.psf.shape, []
    if settings.weighting != "natural":
        density = np.zeros(measurement.grid.shape)
        for pointing, exposure in measurement.exposures.items():
            density += exposure.density / inference.noise_scales[pointing.noise_group] ** 2
        robust = settings.robust if settings.weighting == "briggs" else None
        factors.append(density_filter(density, shape, robust))
    if settings.taper is not None:
        factors.append(taper_filter(settings.taper, shape, measurement.grid.cell_rad))
    return np.prod(factors, axis=0) if factors else None
