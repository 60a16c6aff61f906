"""A lattice on the sky times every lattice along the third axis, and the strengths of its nodes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import pi

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.cubes.basis import Lines
from brfp_radio.bayes.lattice import Term, reach_of, support_of
from brfp_radio.bayes.priors.adaptive.scales import Scale
from brfp_radio.bayes.priors.problem import Problem

# A plane of a cube is noisier than the usual image, so its brightness is smoothed this much more.
SMOOTHER = 1.5
# A spike's nodes lie on a square of this side, at half the finest step, and have this share of its
# width. Single pixels would fit a maser no better at the beam, and draw a disc's ridges as beads.
SPIKE_SIDE, SPIKE_WIDTH = 5, 0.4
# A point's brightness is at first spread over the finest Gaussians, and is this much too low.
SPIKE_CONTRAST = 4.0
# More peaks than this are an extended source's.
MOST_SPIKES = 200
# A mask must admit a line in every plane where that passes this share of its peak.
LIT = 0.05


class Nodes(ABC):
    """Places on the sky for Gaussians of one width. Arrays have a first axis for the `lines`."""

    sigma: float
    strength: Floats

    def __init__(self, problem: Problem, lines: Lines) -> None:
        self._lines, self._tuning = lines, problem.tuning
        self._means = lines.means.astype(np.float32)

    @abstractmethod
    def term(self, used: Bools) -> Term:
        """The Gaussians on the sky at these nodes."""

    def std(self, brightness: Floats) -> Floats:
        """The prior standard deviation of each coefficient.

        Each level follows only what is at least as wide as its step, so that a narrow line lends
        no variance to its neighbours. Single planes follow what the next level leaves too.
        """
        fluxes, (single, *wider) = self._fluxes(brightness), self._lines.parts
        std = np.empty_like(self.strength)
        std[single] = self._tuning.channel_contrast * fluxes
        for level, part in enumerate(wider):
            wide = _opened(fluxes, int(self._lines.step[part[0]]) + 1)
            std[part] = self._tuning.line_contrast * np.tensordot(self._means[part], wide, 1)
            if not level:
                std[single] += fluxes - wide
        return self._tuning.contrast * self.strength * std

    def train(self, nodes: Bools, whitened: Floats, determined: Floats) -> None:
        """One step up the evidence (MacKay's fixed point), for each level and then locally."""
        power, count = np.zeros((2, *nodes.shape), np.float32)
        power[nodes], count[nodes] = (self.strength[nodes] * whitened) ** 2, determined
        inertia = self._tuning.sharing
        for part in self._lines.parts:
            if count[part].any():
                overall = (power[part].sum() + inertia) / (count[part].sum() + inertia)
                near_power, near_count = self._nearby(power[part]), self._nearby(count[part])
                self.strength[part] = np.sqrt(
                    (near_power + inertia * overall) / (near_count + inertia)
                )

    def _all_along(self, inside: Floats) -> Floats:
        """For each line, the least of these shares over the planes that it lights."""
        return np.array([inside[own > LIT * own.max()].min(axis=0) for own in self._lines.profiles])

    @abstractmethod
    def _fluxes(self, brightness: Floats) -> Floats:
        """In each node's cell, for each plane."""

    @abstractmethod
    def _nearby(self, values: Floats) -> Floats:
        """The sums of one level's values over the nodes that share each one's strength."""


class CubeScale(Nodes):
    """For extended emission. `masks` are those of the planes, on the canvas, if any."""

    def __init__(self, problem: Problem, lines: Lines, step: int, masks: Sequence[Bools]) -> None:
        super().__init__(problem, lines)
        tuning = replace(problem.tuning, blur=SMOOTHER * problem.tuning.blur, contrast=1.0)
        self.scale = scale = Scale(replace(problem, tuning=tuning), step)
        self.sigma, self.step = scale.sigma, step
        self.strength = np.ones((len(lines), *scale.strength.shape), np.float32)
        across = max(tuning.sharing, problem.resolution / step)
        self._sharing = tuning.sharing, across, across
        # The share of each line's Gaussians that lies within the masks.
        self.inside: Floats | float = 1.0
        if masks:
            inside = self.analyse(np.array(masks, np.float32))
            # A mask smaller than the finest Gaussian still admits that.
            inside /= (step < problem.resolution / 2 and inside.max()) or 1.0
            self.inside = self._all_along(inside)

    def analyse(self, cube: Floats) -> Floats:
        """Each plane's inner product with the Gaussian at each node."""
        return np.array([self.scale.analyse(image) for image in cube])

    def term(self, used: Bools) -> Term:
        return self.scale.term(used)

    def std(self, brightness: Floats) -> Floats:
        return super().std(brightness) * self.inside**2

    def _fluxes(self, brightness: Floats) -> Floats:
        fluxes = np.zeros((len(brightness), *self.strength.shape[1:]), np.float32)
        for own, image in zip(fluxes, brightness, strict=True):
            if image.any():
                own[:] = self.scale.std(image)
        return fluxes

    def _nearby(self, values: Floats) -> Floats:
        sums = np.zeros_like(values)
        if box := support_of(values.max(axis=0), round(3 * self._sharing[1])):
            sums[:, *box] = ndimage.gaussian_filter(
                values[:, *box], self._sharing, mode="constant", truncate=3
            )
        return sums * np.float32((2 * pi) ** 1.5 * np.prod(self._sharing))


class Spikes(Nodes):
    """Narrow Gaussians around each peak that looks unresolved, where the lattices are too wide."""

    def __init__(
        self, problem: Problem, lines: Lines, finest: CubeScale, masks: Sequence[Bools]
    ) -> None:
        super().__init__(problem, lines)
        self._masks = masks
        self._step, self.sigma = max(finest.step // 2, 1), SPIKE_WIDTH * finest.sigma
        self._shape = problem.likelihood.dirty.shape
        self._square = self._step * (np.indices((SPIKE_SIDE,) * 2).reshape(2, -1) - SPIKE_SIDE // 2)
        # Shape (peaks, 2, nodes of each).
        self._pixels = np.zeros((0, *self._square.shape), int)
        self.strength = np.ones((len(lines), 0, SPIKE_SIDE**2), np.float32)

    def add(self, peaks: Ints) -> None:
        """Those of these pixels (m, 2) that are not yet well within a spike."""
        for peak in peaks:
            centres, square = self._pixels[:, :, SPIKE_SIDE**2 // 2], peak[:, None] + self._square
            is_new = (np.abs(centres - peak).max(axis=1) > self._step).all()
            reach = reach_of(self.sigma)
            fits = square.min() >= reach and (square.max(axis=1) + reach < self._shape).all()
            if is_new and fits and len(centres) < MOST_SPIKES:
                self._pixels = np.append(self._pixels, square[None], axis=0)
                self.strength = np.pad(self.strength, [(0, 0), (0, 1), (0, 0)], constant_values=1)

    def term(self, used: Bools) -> Term:
        return Term(
            sigma=self.sigma, rows=self._pixels[:, 0][used], columns=self._pixels[:, 1][used]
        )

    def std(self, brightness: Floats) -> Floats:
        std, (rows, columns) = super().std(brightness), self._pixels.swapaxes(0, 1)
        if self._masks:
            std *= self._all_along(np.array([1.0 * mask[rows, columns] for mask in self._masks]))
        return std

    def _fluxes(self, brightness: Floats) -> Floats:
        at_nodes = brightness[:, self._pixels[:, 0], self._pixels[:, 1]]
        return SPIKE_CONTRAST * self._step**2 * at_nodes

    def _nearby(self, values: Floats) -> Floats:
        return values.sum(axis=(0, 2), keepdims=True)


def _opened(fluxes: Floats, width: int) -> Floats:
    """What is left once every peak that is narrower than an odd number of planes is cut off."""
    for extreme in (np.minimum, np.maximum):
        padded = np.pad(fluxes, [(width // 2, width // 2), (0, 0), (0, 0)], mode="reflect")
        fluxes = reduce(extreme, (padded[at : at + len(fluxes)] for at in range(width)))
    return fluxes
