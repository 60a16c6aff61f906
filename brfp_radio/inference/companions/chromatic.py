"""How the primary beam changes across a wide band."""

from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.inference.response import NoiseScales
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.patches import MosaicGrid
from brfp_radio.measure.visibilities import WHOLE, Pointing

# Below this level a beam's model is no guide to how it changes, and it is held constant.
LEAST_LEVEL = 0.05
# The step in ln ν of a numerical derivative.
STEP = 0.02


def beam_at(measurement: Measurement, scales: NoiseScales, frequency_hz: float) -> Floats:
    """The primary beam on the canvas, had all the data been taken at one frequency.

    It is a lone pointing's mean beam, or a mosaic's root mean square, with a peak of up to one.
    """
    is_mosaic, canvas = isinstance(measurement.grid, MosaicGrid), measurement.canvas
    weights: dict[Pointing, float] = {}
    patches = {}
    for pointing, exposure in measurement.exposures.items():
        key = replace(pointing, dataset=0, execution=0, subset=WHOLE)
        weights[key] = weights.get(key, 0) + exposure.weight_sum / scales[pointing.noise_group] ** 2
        patches[key] = exposure.patch
    total = np.zeros(canvas.shape)
    for pointing, weight in weights.items():
        if patch := patches[pointing]:
            total[patch.window] += weight * patch.beam(pointing, frequency_hz) ** 2
        else:
            total += weight * primary_beam(pointing, frequency_hz, canvas)
    total /= sum(weights.values())
    return np.sqrt(total) if is_mosaic else total


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamSpectrum:
    """The logarithm of the primary beam at some t = ln(ν / ν₀), less its value at ν₀.

    A mosaic's sky is seen through each pointing's own beam, and has none of this in it. A lone
    pointing's is apparent, and `is_in_sky`.
    """

    offsets: Floats
    logs: Floats
    is_in_sky: bool

    @classmethod
    def of(
        cls, measurement: Measurement, scales: NoiseScales, reference_hz: float, offsets: Floats
    ) -> "BeamSpectrum":
        """At and around ν₀, and where the sky needs it, at these offsets and beyond them."""
        is_in_sky = not isinstance(measurement.grid, MosaicGrid)
        wanted = np.array([-STEP, 0, STEP])
        if is_in_sky:
            ends = offsets.min() - 3 * STEP, offsets.max() + 3 * STEP
            wanted = np.unique([*wanted, *(t for t in (*offsets, *ends) if abs(t) > 2 * STEP)])
        beams = np.array([beam_at(measurement, scales, reference_hz * np.exp(t)) for t in wanted])
        logs = np.log(np.maximum(beams, LEAST_LEVEL * beams.max()))
        logs = (logs - logs[wanted == 0]).astype(np.float32)
        return cls(offsets=wanted, logs=logs, is_in_sky=is_in_sky)

    def in_sky(self, offset: float) -> Floats | float:
        """What it adds to the logarithm of the sky."""
        if not self.is_in_sky:
            return 0.0
        place = float(np.interp(offset, self.offsets, np.arange(len(self.offsets))))
        below = min(int(place), len(self.offsets) - 2)
        return (below + 1 - place) * self.logs[below] + (place - below) * self.logs[below + 1]

    @property
    def slope(self) -> Floats:
        """At ν₀: what it adds to the spectral index."""
        at = int(np.flatnonzero(self.offsets == 0)[0])
        return (self.logs[at + 1] - self.logs[at - 1]) / (2 * STEP)

    @property
    def curvature(self) -> Floats:
        at = int(np.flatnonzero(self.offsets == 0)[0])
        return (self.logs[at + 1] + self.logs[at - 1]) / (2 * STEP**2)
