"""What no ratio can give: emission of either sign where the leading image has none, or too fine."""

from collections.abc import Sequence
from dataclasses import replace
from math import log, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import SIGMA_PER_STEP, Basis, Term, lattice_positions, reach_of
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.solver import Fit, Prior, condition

# The finest step, in resolutions, and the most octaves from there.
FINEST_STEP, OCTAVES = 0.3, 5
# The chance that noise alone passes the threshold at some resolution element of the field.
FALSE_ALARM = 1e-4
# A peak below this share of the highest may be a sidelobe, and waits for a later round.
SIDELOBE_GUARD = 0.6
# A peak brings in the nodes around it, down to this share of its threshold.
SHORE = 0.5
# A node's standard deviation, as a share of the flux that would explain the residual alone.
# About ten Gaussians overlap, and share that flux.
SHARE = 0.2


class Remainder:
    """A prior on lattices that starts empty, and takes in what stands out of residuals."""

    def __init__(self, problem: Problem) -> None:
        self._problem, canvas = problem, problem.likelihood.dirty.shape
        self._terms: list[Term] = []
        self._stds: list[Floats] = []
        finest = max(round(FINEST_STEP * problem.resolution), 1)
        for step in (finest * 2**octave for octave in range(OCTAVES)):
            sigma = SIGMA_PER_STEP * step
            if 2 * reach_of(sigma) < min(canvas) - 1:
                sides = zip(canvas, problem.field, strict=True)
                axes = [lattice_positions(length, side, step, sigma) for length, side in sides]
                rows, columns = np.meshgrid(*axes, indexing="ij")
                self._terms.append(Term(sigma=sigma, rows=rows.ravel(), columns=columns.ravel()))
                self._stds.append(np.zeros(rows.shape))

    def widen(self, residuals: Sequence[Floats], noise_factor: float) -> bool:
        """Returns whether the residuals, whose noise is so many times P's, held anything."""
        data: Likelihood = self._problem.likelihood
        noises = [data.flux_noise(term.sigma) for term in self._terms]
        scores = [
            np.linalg.norm([term.analyse(each) for each in residuals], axis=0)
            * noise
            / noise_factor
            for term, noise in zip(self._terms, noises, strict=True)
        ]
        top = max((each.max() for each in scores), default=0.0)
        places = 1 + np.prod(self._problem.field) / self._problem.resolution**2
        threshold = max(sqrt(2 * log(places / FALSE_ALARM)), SIDELOBE_GUARD * top)
        for std, flat, noise in zip(self._stds, scores, noises, strict=True):
            score = flat.reshape(std.shape)
            found = ndimage.binary_propagation(score > threshold, mask=score > SHORE * threshold)
            std[found] = np.hypot(std, SHARE * noise * noise_factor * score)[found]
        return bool(top > threshold)

    def fit(self, dirties: Sequence[Floats], noise_factor: float) -> list[Fit]:
        """Of each image over `noise_factor`, since P has that noise; none while it is empty."""
        data, solver = self._problem.likelihood, self._problem.solver
        lattices = [(term, std.ravel()) for term, std in zip(self._terms, self._stds, strict=True)]
        worths = [std / data.flux_noise(term.sigma) for term, std in lattices]
        ranked = np.sort(np.concatenate([np.zeros(solver.capacity + 1), *worths]))
        terms, stds = [], []
        for (term, std), worth in zip(lattices, worths, strict=True):
            if (kept := worth > ranked[-solver.capacity - 1]).any():
                terms.append(replace(term, rows=term.rows[kept], columns=term.columns[kept]))
                stds.append(std[kept] / noise_factor)
        if not terms:
            return []
        prior = Prior(basis=Basis(shape=data.dirty.shape, terms=tuple(terms)), std=np.hstack(stds))
        empty = replace(condition(data, prior, solver), whitened=0 * prior.std)
        forces = (prior.std * prior.basis.analyse(each) / noise_factor for each in dirties)
        return [empty.with_force(force) for force in forces]
