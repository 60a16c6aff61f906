"""Extended emission: lattices of doubling step, whose variance follows a brightness map."""

from math import pi

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import (
    SIGMA_PER_STEP,
    Sampler,
    Term,
    gaussian,
    lattice_positions,
    reach_of,
    smoothed,
)
from brfp_radio.bayes.priors.problem import Problem

# The widest Gaussians take up at most this share of the canvas.
WIDEST_SHARE = 0.8
MAX_SCALES = 7


class Scale:
    """One lattice, with the strength of its structure relative to the brightness.

    Under a mask, a node loses the share of its Gaussian that lies outside, twice over, and
    `is_allowed` marks those that lie mostly inside.
    """

    def __init__(self, problem: Problem, step: int, is_skirt: bool = False) -> None:
        canvas, tuning = problem.likelihood.dirty.shape, problem.tuning
        resolution = min(problem.resolution, WIDEST_SHARE * min(canvas) / 4)
        # Rounding the step down must not make the model sharper.
        width = max(step, tuning.finest_step * resolution)
        self.step, self.sigma = step, SIGMA_PER_STEP * width
        self.rows, self.columns = (
            lattice_positions(length, side, step, self.sigma)
            for length, side in zip(canvas, problem.field, strict=True)
        )
        blur = max((tuning.skirt if is_skirt else tuning.blur) * step, tuning.blur * resolution / 2)
        self._matched, self._blurred = (
            Sampler(canvas, gaussian(sigma), self.rows, self.columns)
            for sigma in (self.sigma, blur)
        )
        self.strength: Floats = np.ones((len(self.rows), len(self.columns)))
        self._inside: Floats | float = 1.0
        self.is_allowed: Bools | bool = True
        if problem.mask is not None:
            inside = self.analyse(1.0 * problem.mask)
            # A mask smaller than the finest Gaussian still admits that.
            self._inside = inside / ((step < resolution / 2 and inside.max()) or 1.0)
            self.is_allowed = self._inside > 0.5
        # A skirt may be as bright as what it follows.
        self._contrast = 1.0 if is_skirt else tuning.contrast
        self._doubt = tuning.doubt
        self._inertia, self._neighbourhood = tuning.sharing, max(tuning.sharing, resolution / step)

    def analyse(self, image: Floats) -> Floats:
        """The image's inner product with the Gaussian at each node."""
        return self._matched(image)

    def term(self, nodes: Bools) -> Term:
        down, across = np.nonzero(nodes)
        return Term(sigma=self.sigma, rows=self.rows[down], columns=self.columns[across])

    def std(self, brightness: Floats) -> Floats:
        """The prior standard deviation of the flux at each node."""
        flux = self.step**2 * self._blurred(brightness)
        return self._contrast * self.strength * self._inside**2 * flux

    def train(
        self, nodes: Bools, whitened: Floats, determined: Floats, expected: float = 1.0
    ) -> float:
        """One step up the evidence (MacKay's fixed point), for the whole scale and then locally.

        Without data, the strength's square would be `expected`. Returns what to expect of the next
        wider scale: never more than at first, since the finest lattices are strong on any sky.
        """
        power, count = np.zeros((2, *nodes.shape))
        power[nodes], count[nodes] = (self.strength[nodes] * whitened) ** 2, determined
        overall = (power.sum() + self._inertia * expected) / (count.sum() + self._inertia)
        inertia = self._inertia / (2 * pi * self._neighbourhood**2)
        nearby_power, nearby_count = (
            smoothed(each, self._neighbourhood) for each in (power, count)
        )
        self.strength = np.sqrt((nearby_power + inertia * overall) / (nearby_count + inertia))
        return min((power.sum() + self._doubt * expected) / (count.sum() + self._doubt), 1.0)


def scales_for(problem: Problem) -> list[Scale]:
    """The lattices for an image, from the finest to the coarsest that fits."""
    wanted = problem.tuning.finest_step * problem.resolution
    # A step of one pixel has four times the coefficients of two, for little gain.
    finest = max(round(wanted), 2 if wanted > 4 / 3 else 1)
    steps = [finest * 2**level for level in range(MAX_SCALES)]
    room = WIDEST_SHARE * min(problem.likelihood.dirty.shape) / 2
    fitting = [step for step in steps if reach_of(SIGMA_PER_STEP * step) < room]
    return [
        Scale(problem, step) for step in fitting or [max(1, int(room / reach_of(SIGMA_PER_STEP)))]
    ]


def skirts_for(scales: list[Scale], problem: Problem) -> list[Scale]:
    """The second lattices of the coarse scales."""
    coarse = [each for each in scales if each.step > problem.tuning.skirt * problem.resolution]
    return [Scale(problem, each.step, is_skirt=True) for each in coarse]
