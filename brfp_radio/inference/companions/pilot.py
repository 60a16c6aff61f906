"""A first, rough sky and spectrum, from CLEAN."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.ratios.prior import at_resolution
from brfp_radio.clean.cycles import clean
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.chromatic import BeamSpectrum
from brfp_radio.inference.companions.flattening import Flattening, Sight
from brfp_radio.inference.companions.residuals import noise_scales
from brfp_radio.inference.companions.slopes import EXPECTED
from brfp_radio.inference.companions.spectrum import Spectrum
from brfp_radio.inference.data_model import LEAST_NOISE_SHARE
from brfp_radio.inference.response import NoiseScales, Response, likelihood_of, response_of
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import Measurement

MOST_ROUNDS = 3
# The mean index will do once a round changes the sky in a part by less than this share.
SETTLED = 0.02
INDICES = np.linspace(-10, 10, 2001)
# Across more of ln ν than this, sources of unlike indices differ too much for a linear step.
WIDE = 0.25
# There the two halves' images are compared, once each is raised by so many times its noise, or by
# this share of the peak. That draws the index of faint emission to the mean.
FLOOR_SIGMAS, FLOOR_SHARE = 3.0, 0.01


def pilot(bands: Bands) -> Flattening:
    """The bands have the index that is expected."""
    expected, flat = bands.index, bands.merged()
    ones = dict.fromkeys(sorted({each.noise_group for each in flat.exposures}), 1.0)
    sky: Floats = np.zeros(flat.canvas.shape)
    scales, response = ones, response_of(likelihood_of(flat, ones))
    for _ in range(MOST_ROUNDS):
        scales = _scales(flat, response, sky, scales)
        response = response_of(likelihood_of(flat, scales))
        sky, sight = _cleaned(response.likelihood, flat), Sight(response, scales)
        before, bands = bands.index, bands.with_index(_mean_index(bands, sky, sight, expected))
        if abs(bands.index - before) * np.ptp(bands.offsets()) / 2 < SETTLED:
            break
        flat = bands.merged()
    offsets = bands.offsets()
    spectrum = Spectrum(
        expected=bands.index,
        index=bands.index,
        beam=BeamSpectrum.of(flat, scales, bands.reference_hz, offsets),
        offsets=offsets,
        shares=bands.shares(scales),
        carrier=sky,
    )
    if np.ptp(offsets) > WIDE:
        return _from_halves(bands, spectrum, sight).rescaled(bands)
    # The carrier keeps its widest scales from here on, so it is cleaned to the noise.
    return Flattening(
        spectrum=replace(spectrum, carrier=_sky_of(bands, sight, sky)[0]), sight=sight
    )


def _mean_index(bands: Bands, sky: Floats, sight: Sight, expected: float) -> float:
    """The one index that best scales a sky to each part of the band."""
    parts = map(sight.of, bands.layers)
    overlap, power = np.transpose(
        [(np.vdot(sky, p.dirty), np.vdot(sky, p.apply(sky))) for p in parts]
    )
    growth = np.exp(np.outer(INDICES - bands.index, bands.offsets()))
    fitness = -(((INDICES - expected) / EXPECTED[0].overall) ** 2)
    if power.any():
        fitness += (growth @ overlap) ** 2 / (growth**2 @ power)
    return float(INDICES[fitness.argmax()])


def _from_halves(bands: Bands, spectrum: Spectrum, sight: Sight) -> Flattening:
    """An index for each pixel, from an image of each half of the band."""
    middle = int(spectrum.offsets.searchsorted(spectrum.offsets[[0, -1]].mean()))
    halves = [replace(bands, layers=own) for own in (bands.layers[:middle], bands.layers[middle:])]
    skies, sights = zip(
        *(_sky_of(each, sight, 0 * spectrum.carrier) for each in halves), strict=True
    )
    scales, resolution = sights[0].scales | sights[1].scales, max(s.resolution for s in sights)
    low, high = (float(each.shares(scales) @ each.offsets()) for each in halves)
    first, second = (np.maximum(at_resolution(each, resolution), 0) for each in skies)
    floor = FLOOR_SIGMAS * max(each.noise for each in sights)
    floor = max(floor, FLOOR_SHARE * min(first.max(), second.max()))
    of_beam = spectrum.beam.in_sky(high) - spectrum.beam.in_sky(low)
    rise = np.log((second + floor) / (first + floor))
    rise -= np.minimum((first + second) / floor, 1) * of_beam
    shares = bands.shares(scales)
    spectrum = replace(
        spectrum,
        shares=shares,
        carrier=shares[:middle].sum() * skies[0] + shares[middle:].sum() * skies[1],
        polynomials=(Polynomial.basis(1),),
        fields=(rise / (high - low),),
    )
    return Flattening(spectrum=spectrum, sight=replace(sight, scales=scales))


def _sky_of(bands: Bands, unknown: Sight, sky: Floats) -> tuple[Floats, Sight]:
    """From a first sky, cleaned ever deeper as the noise falls with what is found."""
    measurement = bands.merged()
    response = response_of(unknown.of(measurement))
    scales = _scales(measurement, response, sky, unknown.scales)
    for _ in range(MOST_ROUNDS):
        sky = _cleaned(response.for_other(measurement, scales), measurement)
        before, scales = scales, _scales(measurement, response, sky, scales)
        if all(scales[group] > before[group] / 2 for group in scales):
            break
    return sky, Sight(response_of(response.for_other(measurement, scales)), scales)


def _scales(
    measurement: Measurement, response: Response, sky: Floats, before: NoiseScales
) -> NoiseScales:
    found = noise_scales(measurement, response, sky, dict.fromkeys(before, 0.0))
    return {group: max(each, LEAST_NOISE_SHARE * before[group]) for group, each in found.items()}


def _cleaned(data: Likelihood, measurement: Measurement) -> Floats:
    """CLEAN's sky on the canvas, under the data's own weights."""
    window, psf = centre_of(data.dirty.shape, measurement.grid.shape), data.stationary.psf
    noise, canvas = data.stationary.noise, np.zeros(data.dirty.shape)

    def residual(model: Floats | None) -> Floats:
        canvas[window] = 0.0 if model is None else model
        return (data.dirty - data.apply(canvas))[window] * noise**2

    canvas[window] = clean(residual, psf * noise**2, fit_beam(psf, 1.0).width_rad, noise).model
    return canvas
