"""The parts of a wide band as data of one frequency, given their spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.spectrum import Spectrum
from brfp_radio.inference.response import NoiseScales, Response
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.gridding.measurement import Measurement

# The data are scaled anew if the mean index is off by more than this share of the sky in a part.
LEAST_RESCALING = 0.1


@dataclass(frozen=True, eq=False)
class Sight:
    """How data see a sky on the canvas, and how noisy they are."""

    response: Response
    scales: NoiseScales

    @property
    def noise(self) -> float:
        return self.response.likelihood.stationary.noise

    @cached_property
    def resolution(self) -> float:
        """In pixels."""
        return fit_beam(self.response.likelihood.stationary.psf, 1.0).width_rad

    def of(self, measurement: Measurement) -> Likelihood:
        return self.response.for_other(measurement, self.scales)

    def of_sum(self, bands: Bands, of_dirty: Polynomial, of_psf: Polynomial) -> Likelihood:
        return self.of(bands.summed(of_dirty, of_psf))


@dataclass(frozen=True, kw_only=True, eq=False)
class Flattening:
    """A spectrum, with the sight and any gains that it was fitted under."""

    spectrum: Spectrum
    sight: Sight
    gains: GainTable | None = None

    def __call__(self, bands: Bands, has_gains: bool = False) -> Measurement:
        """`has_gains` if the bands, and then their sum, still hold those gains."""
        return self.parts(bands, has_gains).merged()

    def parts(self, bands: Bands, has_gains: bool = False) -> Bands:
        """Return each part of the band as data of the one frequency."""
        spectrum, sight, gains = self.spectrum, self.sight, self.gains if has_gains else None
        return bands.with_index(spectrum.index).flattened(
            lambda t: spectrum.carrier + spectrum.excess(t),
            *(spectrum.carrier, sight.response, sight.scales, gains),
        )

    def rescaled(self, bands: Bands) -> Self:
        """The same, for data that are divided by the index that now suits them best."""
        old = self.spectrum
        # By flux, since wide emission suffers most from an index that is not its own.
        flux = np.maximum(old.carrier * old.relative(old.offsets[[0, -1]].mean()), 0)
        if not flux.any():
            return self
        index = float(np.average(np.broadcast_to(old.slope_across, flux.shape), weights=flux))
        if abs(index - old.index) * np.ptp(old.offsets) / 2 < LEAST_RESCALING:
            return self
        shares = bands.with_index(index).shares(self.sight.scales)
        return replace(self, spectrum=old.under(index, shares))
