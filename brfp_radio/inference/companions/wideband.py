"""The sky and its spectrum, from the parts of a wide band.

The parts are scaled by the mean spectral index and rid of the rest of the spectrum, after which
their sum is an ordinary plane. Its sky then gives a better spectrum, and so on until that settles.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.bayes.ratios.prior import at_resolution
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.flattening import Flattening, Sight
from brfp_radio.inference.companions.pilot import pilot
from brfp_radio.inference.companions.slopes import fit_spectrum, spread_of
from brfp_radio.inference.companions.spectrum import SpectralPosterior, Spectrum
from brfp_radio.inference.infer import Inference
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

MOST_PASSES = 10
# If a new spectrum changes the dirty image by under the first of these multiples of its noise, the
# sky stands. Under the second, only the sky is fitted again.
SETTLED_SIGMAS, LINEAR_SIGMAS = 1.0, 5.0
SAME_NOISE = 0.9
# Nor has the spectrum settled while steps that are cut short miss this share of the sky's peak.
MOST_LAG = 0.01
# What the slope within each part leaves in the image, at most, as a share of the slope's own rms.
SIDELOBES = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Wideband:
    """The inference of the flattened data, how they were flattened, and the parts that they sum."""

    inference: Inference
    flattening: Flattening
    bands: Bands
    count: int


def infer_wideband(
    bands: Bands,
    count: int,
    infer: Callable[[Measurement], Inference],
    read_at: Callable[[float], Bands],
) -> Wideband:
    """With `count` spectral terms. `read_at` sums the parts again, divided by another index."""
    expected, flattening = bands.index, pilot(bands)
    if _slopes_matter(bands, flattening):
        bands = read_at(flattening.spectrum.index)
    flat, change = flattening(bands), np.inf
    for number in range(1, MOST_PASSES + 1):
        inference, spectrum = infer(flat), flattening.spectrum
        bands = bands.with_index(spectrum.index)
        # The spectrum allowed for a change in the sky, and holds after a small one, unless it was
        # fitted under a noise that was mostly its own lack.
        if change < LINEAR_SIGMAS and inference.map_noise > SAME_NOISE * flattening.sight.noise:
            break
        gains = None
        if inference.gains is not None and inference.data.is_corrected:
            gains = inference.gains.table(bands.antenna_names)
        spectrum = fit_spectrum(bands.corrected(gains), inference, spectrum, count, expected)
        sight = Sight(inference.response, inference.noise_scales)
        fitted = Flattening(spectrum=spectrum, sight=sight, gains=gains)
        following, before = fitted.rescaled(bands), flat
        flat, change = following(bands, has_gains=True), np.inf
        if following is fitted and not _lags(spectrum, sight):
            moved = sight.of(flat).dirty - sight.of(before).dirty
            change = np.abs(moved[inference.posterior.window]).max() * sight.noise
        logger.debug("Spectral pass %d: index %.3f, change %.2g σ", number, spectrum.index, change)
        if change < SETTLED_SIGMAS:
            break
        if number < MOST_PASSES:
            flattening = following
            del inference
    else:
        logger.warning(
            "The spectrum had not settled after %d passes, so the error bars are too narrow. %s",
            *(MOST_PASSES, advice("too_few_terms") if count == 2 else advice("band_too_wide")),
        )
    spread = spread_of(spectrum, bands, inference)
    inference = replace(
        inference, posterior=SpectralPosterior.of(inference.posterior, spectrum, spread)
    )
    return Wideband(inference=inference, flattening=flattening, bands=bands, count=count)


def _slopes_matter(bands: Bands, first: Flattening) -> bool:
    """Whether the mean index, which is taken out of each part only as a whole, leaves a trace."""
    weight = spread = 0.0
    for exposure in (each for layer in bands.layers for each in layer.exposures.values()):
        if moment := exposure.frequency_moment:
            own = exposure.weight_sum
            weight += own
            spread += own * (exposure.square_frequency_moment * own / moment**2 - 1)
    peak = np.abs(first.sight.response.likelihood.dirty).max() * first.sight.noise
    slope = abs(first.spectrum.index - bands.index) * (max(spread, 0) / weight) ** 0.5
    return bool(SIDELOBES * slope * peak > SETTLED_SIGMAS)


def _lags(spectrum: Spectrum, sight: Sight) -> bool:
    """Whether the last step was cut short anywhere that is bright."""
    sky, resolution = np.abs(spectrum.carrier), sight.resolution
    terms = zip(spectrum.ratios, spectrum.fields, spectrum.polynomials, strict=True)
    behind = sum(np.abs(ratio.mean - own) * np.ptp(p(spectrum.offsets)) for ratio, own, p in terms)
    missed, whole = (at_resolution(each, resolution).max() for each in (sky * behind, sky))
    return bool(missed > MOST_LAG * whole)
