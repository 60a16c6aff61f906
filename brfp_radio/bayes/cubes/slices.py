"""A cube's posterior, cut into planes that each stand alone and still add up as one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.cubes.solver import CubeFit
from brfp_radio.bayes.lattice import Basis, Shape, Term
from brfp_radio.bayes.posterior.rooted import COLUMNS, RootedFit, RootFactor
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.faint import free_share, grains_of
from brfp_radio.bayes.priors.adaptive.positivity import NO_SUPPORTS, lift_bowls
from brfp_radio.bayes.priors.adaptive.scales import scales_for
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.solver import Prior

# A plane leaves out the Gaussians whose prior there is below this share of their noise. They come
# from the far wings of lines.
NEGLIGIBLE = 0.003
# Undetected emission is taken for lines of so many planes. Its floor follows the noise of their
# mean, and what the fit spends in any of them counts against it.
HIDDEN_PLANES = 6
# Little of a plane's noise is in its mean, so bowls are lifted at this share of the usual width.
# They keep this many times the usual slack, or a bright line's flux is some 2% higher still.
BOWL_SHARE, SLACK_FACTOR = 0.5, 3.0
# The columns of the root that the fit fills: a prime, so that every lattice uses them all. The last
# is left for an error of scale.
SUMS = 397

# A slice's prior, and its `whitened`, `root` and `shares`.
Parts = tuple[Prior, Floats, Floats, Floats]


@dataclass(frozen=True, kw_only=True, eq=False)
class Slice:
    """One plane's share.

    Attributes
    ----------
    prior : Prior
        Each Gaussian's standard deviation in this plane, with the others unknown.
    whitened, root, shares
        As in `RootedFit`, over those standard deviations.
    absorbing : ndarray of bool
        Where on the canvas the sky was found to be negative.
    noise_share : float
        The noise of the mean of `HIDDEN_PLANES` planes here, over that of one.
    """

    prior: Prior
    whitened: Floats
    root: Floats
    shares: Floats
    absorbing: Bools
    noise_share: float

    def posterior(self, problem: Problem) -> SkyPosterior:
        """With its bowls lifted, and the faint sky beside it. `problem` is the plane's own."""
        fit = RootedFit(
            likelihood=problem.likelihood,
            prior=self.prior,
            factor=RootFactor(self.root),
            whitened=self.whitened,
            shares=self.shares,
        )
        tuning = replace(
            problem.tuning,
            floor=self.noise_share * problem.tuning.floor,
            bowl_width=BOWL_SHARE * problem.tuning.bowl_width,
            bowl_slack=SLACK_FACTOR * problem.tuning.bowl_slack,
        )
        problem = replace(problem, tuning=tuning)
        lifted = lift_bowls(fit, problem, self.absorbing, NO_SUPPORTS).fit
        finest, basis = scales_for(problem)[0], self.prior.basis
        finest_std = np.zeros(basis.shape)
        for term, part in zip(basis.terms, basis.slices, strict=True):
            if term.sigma == finest.sigma:
                finest_std[term.rows, term.columns] = self.prior.std[part]
        at_nodes = finest_std[np.ix_(finest.rows, finest.columns)]
        free = free_share(lifted, problem.resolution) ** HIDDEN_PLANES
        grains = grains_of(free, finest, at_nodes, problem)
        return SkyPosterior(shape=problem.field, fit=lifted, grains=grains)

    def with_scale_error(self, share: float) -> "Slice":
        """The slice with an error of this share of itself, which is the same in all the planes."""
        root = self.root.copy()
        root[:, -1] = share * self.whitened
        return replace(self, root=root)

    def arrays(self) -> dict[str, np.ndarray]:
        basis = self.prior.basis
        return {
            "sigmas": np.array([term.sigma for term in basis.terms]),
            "sizes": np.array(basis.sizes, int),
            "centres": basis.centres,
            "std": self.prior.std,
            "whitened": self.whitened,
            "root": self.root,
            "shares": self.shares,
            "absorbing": self.absorbing,
            "noise_share": np.array(self.noise_share),
        }

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Slice":
        """The inverse of `arrays`."""
        places = np.split(arrays["centres"], np.cumsum(arrays["sizes"]))
        terms = tuple(
            Term(sigma=float(sigma), rows=own[:, 0], columns=own[:, 1])
            for sigma, own in zip(arrays["sigmas"], places, strict=False)
        )
        absorbing = arrays["absorbing"]
        return cls(
            prior=Prior(basis=Basis(shape=absorbing.shape, terms=terms), std=arrays["std"]),
            whitened=arrays["whitened"],
            root=arrays["root"],
            shares=arrays["shares"],
            absorbing=absorbing,
            noise_share=float(arrays["noise_share"]),
        )


def slices_of(
    fit: CubeFit | None, correlation: Floats, absorbing: Bools, wanted: Sequence[int]
) -> Iterator[Slice]:
    """The `wanted` planes of a fit, and empty ones if there is none."""
    parts = _parts_of(fit, wanted) if fit else repeat(_nothing(absorbing.shape[1:]))
    for at, (prior, whitened, root, shares) in zip(wanted, parts, strict=False):
        first = max(min(at - HIDDEN_PLANES // 2, len(correlation) - HIDDEN_PLANES), 0)
        near = slice(first, first + HIDDEN_PLANES)
        yield Slice(
            prior=prior,
            whitened=whitened,
            root=root,
            shares=shares,
            absorbing=absorbing[at],
            noise_share=float(np.sqrt(correlation[near, near].mean())),
        )


def _nothing(canvas: Shape) -> Parts:
    prior = Prior(basis=Basis(shape=canvas, terms=()), std=np.zeros(0))
    return prior, np.zeros(0), np.zeros((0, COLUMNS), np.float32), np.zeros(0)


def _parts_of(fit: CubeFit, wanted: Sequence[int]) -> Iterator[Parts]:
    basis, root, freedom = fit.prior.basis, fit.narrow_root(SUMS, COLUMNS), fit.freedom
    noises = [fit.likelihood.typical.flux_noise(term.sigma) for term in basis.plane.terms]
    least = NEGLIGIBLE * np.repeat(noises, basis.plane.sizes)
    for at in wanted:
        weights = basis.onto(at).multiply(fit.prior.std).tocsr()
        std = np.sqrt(weights.power(2).sum(axis=1))
        kept = np.flatnonzero(std > least)
        weights = weights[kept].multiply(1 / std[kept, None]).tocsr()
        prior = Prior(basis=basis.plane.subset(kept), std=std[kept])
        yield prior, weights @ fit.whitened, weights.astype(np.float32) @ root, freedom[at, kept]
