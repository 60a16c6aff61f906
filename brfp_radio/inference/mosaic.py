"""From a mosaic's exposures to one likelihood.

The unknown is the flat-noise sky, as in tclean: the true sky times the mosaic's primary beam,
√(Σ w A²) over the pointings' beams A and weights w, with a peak of one.
"""

from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic, View
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Exposure, Measurement
from brfp_radio.measure.gridding.patches import MosaicGrid
from brfp_radio.measure.visibilities import NoiseGroup, Pointing

# Below this level the mosaic's beam is held constant, so that the noise fades out with the data.
# The pb image is zero there.
LEAST_BEAM = 0.1
# The noise counts as flat while it varies by less than this factor.
FLAT_ENOUGH = 1.5

NoiseScales = dict[NoiseGroup, float]


def is_mosaic(measurement: Measurement) -> bool:
    return isinstance(measurement.grid, MosaicGrid)


def envelope_of(measurement: Measurement, scales: NoiseScales) -> Floats:
    """The factor, on the canvas, that turns the true sky into the flat-noise one."""
    information = np.zeros(measurement.canvas.shape)
    for pointing, exposure in measurement.exposures.items():
        assert exposure.patch is not None
        weight = exposure.weight_sum / scales[pointing.noise_group] ** 2
        information[exposure.patch.window] += weight * _beam(pointing, exposure) ** 2
    return np.maximum(np.sqrt(information / information.max()), LEAST_BEAM)


def mosaic_of(measurement: Measurement, scales: NoiseScales, envelope: Floats) -> Mosaic:
    """The likelihood of the true sky times `envelope`, with one view for each exposure."""
    views = []
    for pointing, exposure in measurement.exposures.items():
        patch = exposure.patch
        assert patch is not None
        views.append(
            View(
                corner=patch.corner,
                gain=_beam(pointing, exposure) / envelope[patch.window],
                data=Convolution(dirty=exposure.dirty, psf=exposure.psf),
                narrow_sigma=patch.narrow_sigma,
            )
        )
    mosaic = Mosaic(envelope=envelope, views=tuple(views), precisions=())
    return rescaled(mosaic, measurement, scales)


def rescaled(mosaic: Mosaic, measurement: Measurement, scales: NoiseScales) -> Mosaic:
    """The measurement's mosaic under other noise scales, for the same unknown."""
    precisions = tuple(scales[pointing.noise_group] ** -2 for pointing in measurement.exposures)
    return replace(mosaic, precisions=precisions)


def is_flat(mosaic: Mosaic, measurement: Measurement, scales: NoiseScales) -> bool:
    """Whether the mosaic's envelope still suits these noise scales."""
    wanted = envelope_of(measurement, scales)
    ratio = (wanted / mosaic.envelope)[np.maximum(wanted, mosaic.envelope) > 2 * LEAST_BEAM]
    return bool(ratio.max() < FLAT_ENOUGH * ratio.min())


def mosaic_beam(mosaic: Mosaic) -> Floats:
    """The primary beam on the canvas: the true sky is the image over this, where it is not zero."""
    return np.where(mosaic.envelope > LEAST_BEAM, mosaic.envelope, 0.0)


def seen_by(
    pointing: Pointing, sky: Floats, likelihood: Likelihood, cell_rad: float, frequency_hz: float
) -> Floats:
    """The apparent sky of one pointing, given an image on the likelihood's canvas."""
    mosaic = likelihood.fourier
    if not isinstance(mosaic, Mosaic):
        return sky
    canvas = Grid(ny=sky.shape[0], nx=sky.shape[1], cell_rad=cell_rad)
    return sky / mosaic.envelope * primary_beam(pointing, frequency_hz, canvas)


def _beam(pointing: Pointing, exposure: Exposure) -> Floats:
    """The pointing's beam on its patch, at the mean frequency of its data."""
    assert exposure.patch is not None
    if not exposure.weight_sum:
        return np.zeros(exposure.grid.shape)
    return exposure.patch.beam(pointing, exposure.frequency_moment / exposure.weight_sum)
