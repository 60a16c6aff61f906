"""A cube's posterior, cut into planes that each stand alone and still add up as one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.cubes.solver import CubeFit
from brfp_radio.bayes.lattice import Basis, Term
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
# A line of nine channels that is this share as bright as in a lone plane is still detected, so the
# floor of undetected emission is that much lower.
FLOOR_SHARE = 1 / 3
# And little of its noise is in the mean, so its bowls are lifted at this share of the usual width.
BOWL_SHARE = 0.5
# The columns of the root that the fit fills: a prime, so that every lattice uses them all. The last
# is left for an error of scale.
SUMS = 397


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
    """

    prior: Prior
    whitened: Floats
    root: Floats
    shares: Floats
    absorbing: Bools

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
            floor=FLOOR_SHARE * problem.tuning.floor,
            bowl_width=BOWL_SHARE * problem.tuning.bowl_width,
        )
        problem = replace(problem, tuning=tuning)
        lifted = lift_bowls(fit, problem, self.absorbing, NO_SUPPORTS).fit
        finest, basis = scales_for(problem)[0], self.prior.basis
        finest_std = np.zeros(basis.shape)
        for term, part in zip(basis.terms, basis.slices, strict=True):
            if term.sigma == finest.sigma:
                finest_std[term.rows, term.columns] = self.prior.std[part]
        at_nodes = finest_std[np.ix_(finest.rows, finest.columns)]
        free = free_share(lifted, problem.resolution)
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
        )


def slices_of(fit: CubeFit | None, absorbing: Bools, wanted: Sequence[int]) -> Iterator[Slice]:
    """The `wanted` planes of a fit. With no fit they are empty."""
    if fit is None:
        nothing = np.zeros(0)
        prior = Prior(basis=Basis(shape=absorbing.shape[1:], terms=()), std=nothing)
        root = np.zeros((0, COLUMNS), np.float32)
        for at in wanted:
            yield Slice(
                prior=prior,
                whitened=nothing,
                root=root,
                shares=nothing,
                absorbing=absorbing[at],
            )
        return
    basis, root, freedom = fit.prior.basis, fit.narrow_root(SUMS, COLUMNS), fit.freedom
    noises = [fit.likelihood.typical.flux_noise(term.sigma) for term in basis.plane.terms]
    least = NEGLIGIBLE * np.repeat(noises, basis.plane.sizes)
    for at in wanted:
        weights = basis.onto(at).multiply(fit.prior.std).tocsr()
        std = np.sqrt(weights.power(2).sum(axis=1))
        kept = np.flatnonzero(std > least)
        weights = weights[kept].multiply(1 / std[kept, None]).tocsr()
        yield Slice(
            prior=Prior(basis=basis.plane.subset(kept), std=std[kept]),
            whitened=weights @ fit.whitened,
            root=weights.astype(np.float32) @ root,
            shares=freedom[at, kept],
            absorbing=absorbing[at],
        )
