"""Dirty images in Jy/beam under the user's weighting, and CLEAN on them."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood, rough_residual
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.clean.cycles import CleanResult, clean
from brfp_radio.errors import InputError
from brfp_radio.inference.response import NoiseScales, response_of
from brfp_radio.measure.beams.restoring import Beam, fit_beam, rebeamed
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.weighting import Cells, Scheme, Weighting
from brfp_radio.settings.advice import advice
from brfp_radio.settings.image import BeamSettings, Settings

# Sums the same visibilities again, under other weights.
Regrid = Callable[[Weighting], Measurement]


class DirtyImager:
    """Images the data less a sky. It sees the data through their likelihood at `scales`.

    Any but natural weights need `regrid`, and a measurement that was made with their `Scheme`
    or else a `weighting` that other data have settled.

    Attributes
    ----------
    psf : ndarray, twice the canvas's sides
        With a peak of one.
    noise : float
        Of the images, in Jy/beam.
    weight_sum : float
        The sum of the visibilities' weights under the weighting, in 1/Jy² as the files have them.
    beam : Beam
        The restoring beam: the user's, or else the fit to the PSF of the image's centre.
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
        weighting: Weighting | None = None,
    ) -> None:
        self._natural, self._grid, self._scales = likelihood, measurement.grid, scales
        self._window = centre_of(measurement.canvas.shape, self._grid.shape)
        self._imaged_at = imaging_scales(scales, settings)
        self._weighting = weighting or weighting_of(measurement, self._imaged_at)
        assert self._weighting or not settings.is_weighted
        if self._weighting is None and self._imaged_at != scales:
            self._weighting = Weighting(Scheme(kind="natural", cells=Cells(grid=self._grid)))
        self._likelihood, excess, imaged = likelihood, 1.0, measurement
        if self._weighting is not None:
            assert regrid is not None
            imaged = regrid(self._weighting)
            self._likelihood = response_of(likelihood).for_other(imaged, self._imaged_at)
            excess = _excess_noise(imaged, scales, self._imaged_at)
        self.weight_sum = sum(float(each.density.sum()) / 2 for each in imaged.exposures.values())
        psf = self._likelihood.stationary.psf
        self.psf = psf / psf[measurement.canvas.shape]
        self.noise = excess * likelihood.stationary.noise
        response = response_of(self._likelihood)
        self.covered = response.covered(self._grid)
        self._per_beam = self.covered / np.where(self.covered, response.peaks(self._grid), 1)
        central = response.central_psf(self._grid)
        self._fitted = fit_beam(central, self._grid.cell_rad, settings.psfcutoff, self._grid.shape)
        self.beam = given_beam(settings) or self._fitted

    def of_other_values(
        self, likelihood: Likelihood, excess_noise: float, regrid: Regrid
    ) -> "DirtyImager":
        """For the same samples and weights."""
        other = copy(self)
        other.noise = excess_noise * self.noise
        if likelihood is not self._natural:
            other._natural = other._likelihood = likelihood
            if self._weighting is not None:
                weighted = regrid(self._weighting)
                other._likelihood = response_of(likelihood).for_other(weighted, self._imaged_at)
        return other

    def residual(self, sky: Floats | None = None) -> Floats:
        """The image, on the field, of the data less a sky (Jy/pixel) on the field or the canvas."""
        return self._residual(self._likelihood, sky)

    def residual_of(self, weighted: Measurement, sky: Floats) -> Floats:
        """Return that image for a part of the same data, which is already under the weighting."""
        scales = self._scales if self._weighting is None else self._imaged_at
        return self._residual(response_of(self._natural).for_other(weighted, scales), sky)

    def at_beam(self, residual: Floats) -> Floats:
        """A residual in Jy per restoring beam, and smoothed to that where it is the wider."""
        return rebeamed(residual, self._fitted, self.beam, self._grid.cell_rad) * self.covered

    def clean(self, is_signed: bool = False) -> CleanResult:
        beam_pixels = self._fitted.width_rad / self._grid.cell_rad
        cleaned = clean(self._rough_residual, self.psf, beam_pixels, self.noise, is_signed)
        return replace(cleaned, residual=self.residual(cleaned.model))

    def on_canvas(self, sky: Floats) -> Floats:
        if sky.shape == self._likelihood.dirty.shape:
            return sky
        canvas = np.zeros(self._likelihood.dirty.shape)
        canvas[self._window] = sky
        return canvas

    def _residual(self, likelihood: Likelihood, sky: Floats | None) -> Floats:
        image = likelihood.dirty
        if sky is not None:
            image = image - likelihood.apply(self.on_canvas(sky))
        return image[self._window] * self._per_beam

    def _rough_residual(self, sky: Floats | None) -> Floats:
        if sky is None:
            return self.residual()
        return rough_residual(self._likelihood, self.on_canvas(sky))[self._window] * self._per_beam


def given_beam(settings: BeamSettings) -> Beam | None:
    """The restoring beam that the user asked for, if any."""
    if settings.restoring is None:
        return None
    major, minor, angle = settings.restoring
    return Beam(major_rad=major, minor_rad=minor, angle_rad=angle)


def with_beam(settings: Settings, beam: Beam) -> Settings:
    """As if the user had asked for this restoring beam."""
    angles = f"{beam.major_rad!r}rad,{beam.minor_rad!r}rad,{beam.angle_rad!r}rad"
    return replace(settings, beam=replace(settings.beam, restoringbeam=angles))


def imaging_scales(scales: NoiseScales, settings: BeamSettings) -> NoiseScales:
    """Those by which the groups are weighted: the same for all, if the file's weights stand."""
    least = min(scales.values(), default=1.0)
    return dict.fromkeys(scales, least) if settings.keeps_file_weights else scales


def weighting_of(measurement: Measurement, scales: NoiseScales) -> Weighting | None:
    """None for the data's own weights. The scales set only the exposures' relative weights."""
    exposures = measurement.exposures
    precisions = np.array([scales[each.noise_group] ** -2 for each in exposures])
    sums = [each.weight_sum for each in exposures.values()]
    precisions /= np.average(precisions, weights=sums if any(sums) else None)
    return measurement.weighting(dict(zip(exposures, precisions.tolist(), strict=True)))


def _excess_noise(weighted: Measurement, scales: NoiseScales, imaged_at: NoiseScales) -> float:
    """The noise of the image under a weighting, over that under the data's own weights."""
    own = given = variance = 0.0
    for pointing, exposure in weighted.exposures.items():
        scale, share = scales[pointing.noise_group], imaged_at[pointing.noise_group] ** -2
        own += exposure.weight_sum / scale**2
        given += share * float(exposure.density.sum()) / 2
        variance += (share * scale) ** 2 * exposure.variance
    if not variance > 0:
        raise InputError(f"the taper leaves no weight on any baseline; {advice('taper_too_wide')}")
    return float(np.sqrt(own * variance) / given)
