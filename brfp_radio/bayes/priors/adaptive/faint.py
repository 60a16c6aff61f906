"""What lies below the threshold of detection, or is finer than the finest lattice.

The residual's scores are a mixture of noise and of faint sources. How common those are is told by
the scores' positive tail, and by the sources that were detected. Each node then gets the mean and
the variance of its own posterior under that mixture, which rise smoothly with its score. Noise
alone gets nothing.
"""

from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import rough_residual
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, gaussian, smoothed
from brfp_radio.bayes.posterior.grain import Grain
from brfp_radio.bayes.priors.adaptive.scales import Scale
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.solver import Fit

# The faint sources' fluxes, as multiples of the faintest, and the share of each in their number.
FLUXES = np.sqrt(2) ** np.arange(3)
COUNTS = 1 / FLUXES / np.sum(1 / FLUXES)
# The rates on offer, in sources for each beam.
RATES = 2.0 ** np.arange(-10, 2)
# Near known emission, over a Gaussian of this many resolutions, they have a rate of their own.
NEARBY = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Faint:
    """The mean on the canvas, if there is any, and the scatter about it."""

    mean: Floats | None
    grains: tuple[Grain, ...]


def faint_sky(fit: Fit, finest: Scale, finest_std: Floats, problem: Problem) -> Faint:
    """What the fit leaves out. `finest_std` is the prior of that lattice, at all its nodes."""
    free = free_share(fit, problem.resolution)
    grains, nodes = (
        grains_of(free, finest, finest_std, problem),
        np.ix_(finest.rows, finest.columns),
    )
    if (moments := _sources(fit, finest, free[nodes], problem)) is None:
        return Faint(mean=None, grains=grains)
    fluxes, power = np.zeros((2, *free.shape))
    fluxes[nodes], power[nodes] = moments
    sources = Grain(power=power, stamp=np.outer(*[gaussian(finest.sigma)] * 2))
    return Faint(mean=smoothed(fluxes, finest.sigma), grains=(*grains, sources))


def grains_of(
    free: Floats, finest: Scale, finest_std: Floats, problem: Problem
) -> tuple[Grain, ...]:
    """The floor, where the sky is `free`, and the texture that is finer than the finest lattice."""
    data, resolution, tuning = problem.likelihood.stationary, problem.resolution, problem.tuning
    floor = free * (tuning.floor * data.noise / resolution) ** 2
    # The square of a Gaussian is one that is narrower by √2; and half the width gives white noise
    # four times the variance.
    squares = replace(finest.term(finest_std >= 0), sigma=finest.sigma / sqrt(2))
    texture = np.zeros(free.shape)
    squares.add_to(texture, tuning.texture / 4 * finest_std.ravel() ** 2)
    return tuple(
        Grain.conditioned(power, sigma, data.psf, resolution)
        for power, sigma in ((floor, finest.sigma), (texture, finest.sigma / 2))
        if power.any()
    )


def free_share(fit: Fit, resolution: float) -> Floats:
    """The share of a faint source that the fit would not take up, on the canvas.

    It falls with the degrees of freedom that the fit has spent within the source's reach.
    """
    sigma = resolution / FWHM_PER_SIGMA
    return np.exp(-4 * pi * sigma**2 * smoothed(fit.prior.basis.synthesise(fit.determined), sigma))


def _sources(
    fit: Fit, lattice: Scale, free: Floats, problem: Problem
) -> tuple[Floats, Floats] | None:
    """The mean and the variance of each node's flux; None if nothing speaks for faint sources.

    A beam holds one of them or none.
    """
    fourier, noise = problem.likelihood.fourier, fit.likelihood.stationary.flux_noise(lattice.sigma)
    scores = lattice.analyse(rough_residual(fourier, fit.image)) * noise
    ratio, first, second = _against_noise(scores, problem.tuning.faintest * FLUXES)
    # Beyond a mosaic's edge there are no data, and the score is exactly zero.
    allowed, sigma = (
        (scores != 0) & lattice.is_allowed,
        problem.resolution / FWHM_PER_SIGMA / lattice.step,
    )
    weights = allowed * free / (2 * pi * sigma**2)
    in_beam = np.maximum(1 + smoothed((ratio - 1) * allowed, sigma), 0)
    near = smoothed(1 - free, NEARBY * problem.resolution / lattice.step)
    _, islands = ndimage.label(4 * pi * lattice.sigma**2 * lattice.analyse(fit.image) > noise)
    # The target was pointed at, and so says nothing of how common sources are.
    chance = _chance(in_beam, near / (near.max() or 1), weights, max(islands - 1, 0), sigma)
    if chance is None:
        return None
    total = 1 + chance * (in_beam - 1)
    here, anywhere_in_beam = weights * chance * ratio / total, chance * in_beam / total
    return noise * here * first, noise**2 * here * np.maximum(
        second - anywhere_in_beam * first**2, 0
    )


def _against_noise(scores: Floats, fluxes: Floats) -> tuple[Floats, Floats, Floats]:
    """The likelihood of a source over that of none, and the mean and mean square of its flux."""
    # The negative side shows what noise and sidelobes do. Beyond the clip a source is certain.
    below = scores[scores < 0]
    spread = max(1.0, sqrt(np.sum(below**2) / max(len(below), 1)))
    clipped = np.clip(scores / spread, -2 * fluxes[-1], 2 * fluxes[-1])
    sums = np.zeros((3, *scores.shape))
    for flux, count in zip(fluxes, COUNTS, strict=True):
        likelihood = np.exp(flux * clipped - flux**2 / 2)
        sums += np.multiply.outer(count * flux ** np.arange(3), likelihood)
    return sums[0], sums[1] / sums[0], sums[2] / sums[0]


def _chance(
    ratio: Floats, near: Floats, weights: Floats, detected: int, sigma: float
) -> Floats | None:
    """That a beam holds a source, from one rate everywhere and another `near` known emission.

    Each is its posterior mean. With none `detected`, the evidence must favour them over no sources
    at all, and they fade as that favour does.
    """
    if not weights.any():
        return None
    stride = max(1, int(sigma))
    ratios, nears, counts = (each[::stride, ::stride].ravel() for each in (ratio, near, weights))
    misses, expected = np.exp(-np.outer(RATES, nears)), RATES[:, None] * weights.sum()
    evidence = stride**2 * np.array(
        [np.log1p((1 - np.exp(-rate) * misses) * (ratios - 1)) @ counts for rate in RATES]
    )
    evidence += detected * np.log(expected) - expected
    belief = np.exp(evidence - evidence.max())
    favour = np.inf if detected else evidence.max() + np.log(belief.mean())
    if favour <= 0:
        return None
    everywhere, nearby = (belief.sum(axis) @ RATES / belief.sum() for axis in (1, 0))
    return np.expm1(-favour) * np.expm1(-everywhere - nearby * near)
