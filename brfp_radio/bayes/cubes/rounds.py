"""The adaptive prior of a cube: a variance that follows the brightness along all three axes.

As for a plane, it starts empty, and each round adds what stands out of the residual, shapes the
prior after the cube so far, conditions it on the data, and trains it.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.cubes.basis import CubeBasis, Lines
from brfp_radio.bayes.cubes.detection import CubeSearch, LineDetection
from brfp_radio.bayes.cubes.likelihood import CubeLikelihood
from brfp_radio.bayes.cubes.scales import CubeScale, Nodes, Spikes
from brfp_radio.bayes.cubes.slices import Slice, slices_of
from brfp_radio.bayes.cubes.solver import CubeFit, CubePrior
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.priors.adaptive.rounds import PATIENCE, STILL_GROWING
from brfp_radio.bayes.priors.adaptive.scales import scales_for
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.solver import TOLERANCE, TRAINING_TOLERANCE
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

# The rounds that follow once the bright emission is in. More let the prior follow the noise.
ROUNDS = 3
# Many more coefficients share each beam than in a plane, so weaker ones are kept: by this factor.
WEAKER = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeProblem:
    """A slab's data, and the cube wanted from them.

    Attributes
    ----------
    plane : Problem
        That of a typical plane, with no hint or mask.
    numbers, total
        The planes' places in the whole cube, and how many that has.
    hints, masks : sequence, optional
        Each plane's, as in `Problem`.
    refit : callable, optional
        Given each plane's image and its degrees of freedom, returns the likelihood with the noise
        fitted to them, or None if it is as before; and whether the noise has fallen markedly.
    """

    likelihood: CubeLikelihood
    plane: Problem
    numbers: Ints
    total: int
    hints: Sequence[Floats | None] = ()
    masks: Sequence[Bools] = ()
    refit: Callable[[Floats, Floats], tuple[CubeLikelihood | None, bool]] | None = None


def fit_cube(problem: CubeProblem, wanted: Sequence[int]) -> Iterator[Slice]:
    """Grow and train the prior, and condition it. `wanted` planes are counted in the slab."""
    model = _CubeModel(problem)
    for _ in range(PATIENCE):
        if not model.improve(TRAINING_TOLERANCE):
            break
    for to_come in reversed(range(ROUNDS if model.fit else 0)):
        model.improve(TRAINING_TOLERANCE if to_come else TOLERANCE)
    if model.wanted > problem.plane.solver.capacity:
        logger.warning(
            "The cube has more detail than the solver can take, so faint fine structure is "
            "smoothed and its error bars are narrow. %s",
            advice(problem.plane.solver.limit),
        )
    return slices_of(model.fit, problem.likelihood.correlation, model.absorbing, wanted)


class _CubeModel:
    """What one round hands to the next. It `wanted` so many coefficients."""

    def __init__(self, problem: CubeProblem) -> None:
        self._problem, self._likelihood, plane = problem, problem.likelihood, problem.plane
        self._lines = lines = Lines(problem.numbers, plane.tuning.line_steps)
        lattices = [CubeScale(plane, lines, each.step, problem.masks) for each in scales_for(plane)]
        self._spikes = Spikes(plane, lines, lattices[0], problem.masks)
        self._nodes: list[Nodes] = [*lattices, self._spikes]
        self._search = CubeSearch(plane, lines, lattices, problem.total / len(problem.numbers))
        self._chosen: list[Bools] = []
        self._rounds = self.wanted = 0
        self._found: LineDetection | None = None
        self.absorbing = np.zeros((len(problem.numbers), *plane.likelihood.dirty.shape), bool)
        self.fit: CubeFit | None = None

    def improve(self, tolerance: float) -> bool:
        """Run one round. Returns whether much was still left to fit when it began."""
        cube, is_quieter = self._learn()
        if self._found is None or is_quieter or not self._found.is_noise:
            self._found = self._search.detect(self._likelihood, cube, robust=self._rounds > 1)
        found = self._found
        self.absorbing |= found.absorbing
        self._spikes.add(found.sharp)
        brightness = extended = self._brightness(cube, found.brightness)
        if self.fit is not None and self._chosen[-1].any():
            # Lattices that followed the spikes would raise a halo of noise around them.
            coefficients = self.fit.coefficients
            coefficients[-self._chosen[-1].sum() :] = 0
            smooth = self.fit.prior.basis.synthesise(coefficients)
            extended = self._brightness(smooth, found.brightness)
        self.fit = None  # Free the last root before the next is made.
        if prior := self._prior(brightness, extended):
            self.fit = CubeFit(self._likelihood, prior, tolerance)
        self._rounds += 1
        logger.debug(
            "round %d: residual peak %.1f σ, %d coefficients",
            *(self._rounds, found.score, len(prior.std) if prior else 0),
        )
        return self.fit is not None and (is_quieter or found.score > STILL_GROWING)

    def _learn(self) -> tuple[Floats, bool]:
        """Train on the last fit. Returns its cube, and whether the noise has fallen."""
        if (fit := self.fit) is None:
            return np.zeros(self.absorbing.shape, np.float32), False
        ends = np.cumsum([chosen.sum() for chosen in self._chosen])
        parts = zip(np.split(fit.whitened, ends), np.split(fit.determined, ends), strict=True)
        for nodes, chosen, part in zip(self._nodes, self._chosen, parts, strict=False):
            nodes.train(chosen, *part)
        cube, is_quieter = fit.prior.basis.synthesise(fit.coefficients), False
        if self._problem.refit is not None:
            likelihood, is_quieter = self._problem.refit(cube, fit.freedom.sum(axis=1))
            self._likelihood = likelihood or self._likelihood
        return cube, is_quieter

    def _brightness(self, cube: Floats, seeds: Floats) -> Floats:
        """A dip earns variance only where it was detected as absorption, as in a plane."""
        brightness = np.maximum(cube, 0, dtype=np.float32)
        brightness[self.absorbing] = np.abs(cube[self.absorbing])
        brightness += seeds
        for image, hint in zip(brightness, self._problem.hints, strict=False):
            if hint is not None:
                np.maximum(image, hint, out=image)
        return brightness

    def _prior(self, brightness: Floats, extended: Floats) -> CubePrior | None:
        """The coefficients that matter, or as many of them as the solver can take."""
        plane, profiles = self._problem.plane, self._lines.profiles
        stds = [
            nodes.std(brightness if nodes is self._spikes else extended) for nodes in self._nodes
        ]
        ratios = [
            std / self._likelihood.flux_noises(profiles, nodes.sigma, True)[:, None, None]
            for nodes, std in zip(self._nodes, stds, strict=True)
        ]
        cut = (WEAKER * plane.tuning.least_importance) ** 0.5
        passing = np.concatenate([each[each > cut] for each in ratios])
        self.wanted, room = len(passing), plane.solver.capacity
        if self.wanted > room:
            cut = np.partition(passing, -room - 1)[-room - 1]
        self._chosen = [each > cut for each in ratios]
        terms, parts, first = [], [], 0
        for nodes, std, chosen in zip(self._nodes, stds, self._chosen, strict=True):
            if (used := chosen.max(axis=0)).any():
                line, gaussian = np.nonzero(chosen[:, used])
                terms.append(nodes.term(used))
                parts.append((line, first + gaussian, std[chosen].astype(float)))
                first += len(terms[-1])
        if not terms:
            return None
        line, gaussian, std = map(np.concatenate, zip(*parts, strict=True))
        on_sky = Basis(shape=brightness.shape[1:], terms=tuple(terms))
        basis = CubeBasis(plane=on_sky, lines=self._lines, gaussian=gaussian, line=line)
        return CubePrior(basis=basis, std=std)
