"""A lattice on the sky times every lattice along the third axis, and the strengths of its nodes."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.cubes.basis import Lines
from brfp_radio.bayes.lattice import Term, support_of
from brfp_radio.bayes.priors.adaptive.scales import Scale
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.priors.tuning import DEFAULT

# A plane of a cube is noisier than the usual image. So brightness is smoothed by this many times
# more on the sky, and by this share of a Gaussian's own width along the third axis.
SMOOTHER, LINE_BLUR = 1.5, 0.6
# And a strength is shared over this many times more steps.
WIDER_SHARING = 2.0
# What is narrower than every level is as uncertain as a lone plane's brightness.
NARROW_CONTRAST = DEFAULT.contrast
# A spike's nodes lie on a square of this side, at half the finest step.
SPIKE_SIDE = 5
# A point's brightness is at first spread over the finest Gaussians, and is this much too low.
SPIKE_CONTRAST = 4.0
MOST_SPIKES = 200


class Nodes:
    """Places on the sky for Gaussians of one width. Arrays have a first axis for the `lines`."""

    sigma: float
    strength: Floats

    def __init__(self, problem: Problem, lines: Lines) -> None:
        self._lines, self._inertia = lines, problem.tuning.sharing
        self._contrasts = np.array(problem.tuning.line_contrasts, np.float32)[lines.level]
        self._means = (self._contrasts[:, None] * lines.means(LINE_BLUR)).astype(np.float32)

    def term(self, used: Bools) -> Term:
        raise NotImplementedError

    def std(self, brightness: Floats) -> Floats:
        """The prior standard deviation of each coefficient.

        Each level follows only what is at least as wide as its step, so that a narrow line lends
        no variance to its neighbours. Single planes follow what the next level leaves too.
        """
        fluxes, (single, *wider) = self._fluxes(brightness), self._lines.parts
        std = np.empty_like(self.strength)
        std[single] = np.tensordot(self._means[single], fluxes, 1)
        for level, part in enumerate(wider):
            wide = _opened(fluxes, int(self._lines.step[part[0]]) + 1)
            std[part] = np.tensordot(self._means[part], wide, 1)
            if not level:
                std[single] += NARROW_CONTRAST * (fluxes - wide)
        return self.strength * std

    def train(self, nodes: Bools, whitened: Floats, determined: Floats) -> None:
        """One step up the evidence (MacKay's fixed point), for each level and then locally."""
        power, count = np.zeros((2, *nodes.shape), np.float32)
        power[nodes], count[nodes] = (self.strength[nodes] * whitened) ** 2, determined
        for part in self._lines.parts:
            if count[part].any():
                overall = (power[part].sum() + self._inertia) / (count[part].sum() + self._inertia)
                near_power, near_count = self._nearby(power[part]), self._nearby(count[part])
                self.strength[part] = np.sqrt(
                    (near_power + self._inertia * overall) / (near_count + self._inertia)
                )

    def _fluxes(self, brightness: Floats) -> Floats:
        """In each node's cell, for each plane."""
        raise NotImplementedError

    def _nearby(self, values: Floats) -> Floats:
        """The sums of one level's values over the nodes that share each one's strength."""
        raise NotImplementedError


class CubeScale(Nodes):
    """For extended emission. `masks` are those of the planes, on the canvas, if any."""

    def __init__(self, problem: Problem, lines: Lines, step: int, masks: Sequence[Bools]) -> None:
        super().__init__(problem, lines)
        tuning = replace(problem.tuning, blur=SMOOTHER * problem.tuning.blur, contrast=1.0)
        self.scale = scale = Scale(replace(problem, tuning=tuning), step)
        self.sigma, self.step = scale.sigma, step
        self.strength = np.ones((len(lines), *scale.strength.shape), np.float32)
        along = WIDER_SHARING * tuning.sharing
        across = max(along, problem.resolution / step)
        self._sharing = along, across, across
        # The share of each line's Gaussians that lies within the masks.
        self.inside: Floats | float = 1.0
        if masks:
            inside = self.analyse(np.array(masks, np.float32))
            # A mask smaller than the finest Gaussian still admits that.
            inside /= (step < problem.resolution / 2 and inside.max()) or 1.0
            self.inside = np.tensordot(lines.means(1.0).astype(np.float32), inside, 1)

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
    """Single pixels around each peak that looks unresolved, for what no lattice is sharp enough."""

    sigma = 0.0

    def __init__(self, problem: Problem, lines: Lines, finest_step: int) -> None:
        super().__init__(problem, lines)
        self._step = max(finest_step // 2, 1)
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
            fits = square.min() >= 0 and (square.max(axis=1) < self._shape).all()
            if is_new and fits and len(centres) < MOST_SPIKES:
                self._pixels = np.append(self._pixels, square[None], axis=0)
                self.strength = np.pad(self.strength, [(0, 0), (0, 1), (0, 0)], constant_values=1)

    def term(self, used: Bools) -> Term:
        return Term(sigma=0, rows=self._pixels[:, 0][used], columns=self._pixels[:, 1][used])

    def _fluxes(self, brightness: Floats) -> Floats:
        at_nodes = brightness[:, self._pixels[:, 0], self._pixels[:, 1]]
        return SPIKE_CONTRAST * self._step**2 * at_nodes

    def _nearby(self, values: Floats) -> Floats:
        return values.sum(axis=(0, 2), keepdims=True)


def _opened(fluxes: Floats, width: int) -> Floats:
    """What is left once every peak that is narrower than so many planes is cut off."""
    opened = np.zeros_like(fluxes)
    if box := support_of(fluxes.max(axis=0)):
        opened[:, *box] = ndimage.grey_opening(fluxes[:, *box], (width, 1, 1), mode="mirror")
    return opened
