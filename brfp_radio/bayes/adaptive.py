"""The adaptive prior: a variance that follows the brightness, trained by the evidence."""

import numpy as np

from brfp_radio.bayes.background import Background
from brfp_radio.bayes.lattice import Basis, Term, gaussian, lattice_positions, sample_smoothed
from brfp_radio.bayes.problem import Problem
from brfp_radio.bayes.sky import SkyPosterior
from brfp_radio.bayes.solver import Prior, condition


def fit_adaptive(problem: Problem) -> SkyPosterior:
    """Alternate between conditioning on the data and shaping the prior after the result."""
    likelihood = problem.likelihood
    shape = likelihood.dirty.shape
    steps = [max(1, round(0.29 * problem.resolution)) * 2**level for level in range(6)]
    steps = [step for step in steps if 6 * step < min(shape) / 1.5]
    axes = [
        [
            lattice_positions(n, f, step, 0.7 * step)
            for n, f in zip(shape, problem.field, strict=True)
        ]
        for step in steps
    ]
    brightness, strengths = np.zeros(shape), np.ones(len(steps))
    for _ in range(8):
        residual = likelihood.dirty - likelihood.apply(brightness)
        information = [likelihood.typical.information(0.7 * step) for step in steps]
        scores = [
            sample_smoothed(residual, gaussian(0.7 * step), *at) / np.sqrt(each)
            for step, at, each in zip(steps, axes, information, strict=True)
        ]
        threshold = max(4.5, 0.5 * max(score.max() for score in scores))
        brightness = np.maximum(brightness, 0)
        for step, at, score, each in zip(steps, axes, scores, information, strict=True):
            i, j = np.nonzero(score > threshold)
            if len(i):
                term = Term(sigma=0.7 * step, rows=at[0][i], columns=at[1][j])
                term.add_to(brightness, 0.1 * score[i, j] / np.sqrt(each))
        terms, stds, levels = [], [np.zeros(0)], []
        for level, (step, at) in enumerate(zip(steps, axes, strict=True)):
            std = sample_smoothed(brightness, gaussian(0.4 * step), *at)
            std *= 0.7 * strengths[level] * step**2
            i, j = np.nonzero(std**2 * information[level] > 0.05)
            if len(i):
                terms.append(Term(sigma=0.7 * step, rows=at[0][i], columns=at[1][j]))
                stds.append(std[i, j])
                levels.append(level)
        std = np.concatenate(stds)
        basis = Basis(shape=shape, terms=tuple(terms))
        used = likelihood
        fit = condition(used, Prior(basis=basis, mean=np.zeros_like(std), std=std))
        for level, part in zip(levels, basis.slices, strict=True):
            power = strengths[level] ** 2 * (fit.whitened[part] ** 2).sum()
            strengths[level] = np.sqrt((power + 2) / (fit.determined[part].sum() + 2))
        brightness = fit.image
        if _ < 7:
            likelihood = problem.remeasure(brightness, float(fit.determined.sum()))
    amplitude = 0.55 * used.typical.noise / problem.resolution
    background = Background(data=used.typical, amplitude=amplitude, sigma=0.2 * problem.resolution)
    return SkyPosterior(shape=problem.field, likelihood=used, fit=fit, background=background)
