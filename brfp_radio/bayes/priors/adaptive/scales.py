"""Extended emission: lattices of doubling step, whose variance follows a brightness map."""

from math import pi

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import (
    SIGMA_PER_STEP,
    Sampler,
    Shape,
    Term,
    gaussian,
    lattice_positions,
    reach_of,
    smoothed,
)

# The finest step as a share of the resolution; but two pixels as soon as the resolution passes
# `TWO_PIXELS_FROM`, since a step of one has four times the coefficients for little gain.
FINEST_STEP, TWO_PIXELS_FROM = 0.3, 4.4
# The width σ, per step, of the smoothing of the brightness that a lattice follows.
BLUR_PER_STEP = 0.4
# Rounding the step down must not make the model sharper: the finest σ is at least this share of
# the resolution, and so is the finest smoothing. Sharper ones feed on their own peaks.
LEAST_SIGMA, LEAST_BLUR = 0.27, 0.2
# Before training, a coefficient's standard deviation is this share of the flux in its cell.
CONTRAST = 0.7
# Steps above `SKIRT_FROM` resolutions get a second lattice, which follows a wider smoothing and
# starts stronger. It stands for faint emission around a source, which a long array hardly sees.
SKIRT_FROM, SKIRT_BLUR_PER_STEP, SKIRT_CONTRAST = 1.5, 1.5, 1.0
# The widest Gaussians take up at most this share of the canvas.
WIDEST_SHARE = 0.8
MAX_SCALES = 7
# A strength is pulled toward one as if by this many coefficients: for a whole scale, and within
# a neighbourhood, which is a Gaussian of `NEIGHBOURHOOD` steps, or of the resolution if wider.
SCALE_INERTIA, LOCAL_INERTIA, NEIGHBOURHOOD = 2.0, 3.0, 2.0


class Scale:
    """One lattice, with the strength of its structure relative to the brightness."""

    def __init__(
        self, canvas: Shape, field: Shape, step: int, resolution: float, is_skirt: bool = False
    ) -> None:
        self.step, self.sigma = step, max(SIGMA_PER_STEP * step, LEAST_SIGMA * resolution)
        blur = (SKIRT_BLUR_PER_STEP if is_skirt else BLUR_PER_STEP) * step
        self._contrast = SKIRT_CONTRAST if is_skirt else CONTRAST
        self.rows, self.columns = (
            lattice_positions(length, side, step, self.sigma)
            for length, side in zip(canvas, field, strict=True)
        )
        self._matched, self._blurred = (
            Sampler(canvas, gaussian(width), self.rows, self.columns)
            for width in (self.sigma, max(blur, LEAST_BLUR * resolution))
        )
        self.strength: Floats = np.ones((len(self.rows), len(self.columns)))
        self._neighbourhood = max(NEIGHBOURHOOD, resolution / step)

    def analyse(self, image: Floats) -> Floats:
        """The image's inner product with the Gaussian at each node."""
        return self._matched(image)

    def term(self, nodes: Bools) -> Term:
        down, across = np.nonzero(nodes)
        return Term(sigma=self.sigma, rows=self.rows[down], columns=self.columns[across])

    def std(self, brightness: Floats) -> Floats:
        """The prior standard deviation of the flux at each node."""
        flux = self.step**2 * self._blurred(brightness)
        return self._contrast * self.strength * flux

    def train(self, nodes: Bools, whitened: Floats, determined: Floats) -> None:
        """One step up the evidence (MacKay's fixed point), for the whole scale and then locally.

        A free variance for each node would let neighbours of opposite sign blow up together.
        """
        power, count = np.zeros((2, *nodes.shape))
        power[nodes], count[nodes] = (self.strength[nodes] * whitened) ** 2, determined
        overall = (power.sum() + SCALE_INERTIA) / (count.sum() + SCALE_INERTIA)
        inertia = LOCAL_INERTIA / (2 * pi * self._neighbourhood**2)
        nearby_power, nearby_count = (
            smoothed(each, self._neighbourhood) for each in (power, count)
        )
        self.strength = np.sqrt((nearby_power + inertia * overall) / (nearby_count + inertia))


def scales_for(canvas: Shape, field: Shape, resolution: float) -> list[Scale]:
    """The lattices for an image, from the finest to the coarsest that fits."""
    widest = min(resolution, WIDEST_SHARE * min(canvas) / 4)
    return [Scale(canvas, field, step, widest) for step in _steps(canvas, resolution)]


def skirts_for(canvas: Shape, field: Shape, resolution: float) -> list[Scale]:
    """The second lattices of the coarse scales."""
    coarse = [step for step in _steps(canvas, resolution) if step > SKIRT_FROM * resolution]
    return [Scale(canvas, field, step, resolution, is_skirt=True) for step in coarse]


def _steps(canvas: Shape, resolution: float) -> list[int]:
    finest = max(round(FINEST_STEP * resolution), 2 if resolution > TWO_PIXELS_FROM else 1)
    steps = [finest * 2**level for level in range(MAX_SCALES)]
    room = WIDEST_SHARE * min(canvas) / 2
    fitting = [step for step in steps if reach_of(SIGMA_PER_STEP * step) < room]
    return fitting or [max(1, int(room / reach_of(SIGMA_PER_STEP)))]
