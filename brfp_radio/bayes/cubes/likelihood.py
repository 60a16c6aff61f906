"""The likelihood of planes whose noise is correlated along the third axis.

Where planes share their coverage P̂ and differ by weights w, their noise has the covariance
(√w C √w) ⊗ P̂, and the precision is (√w C⁻¹ √w) ⊗ P̂. It is applied as Mᵀ diag(P_v) M, with
M = C^−½ scaled by the weights, which lets each plane keep its own P_v and stays semi-definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Likelihood, rough_residual
from brfp_radio.bayes.data.projections import Joint, Projections
from brfp_radio.bayes.lattice import centre_of

# Hanning smoothing leaves no noise at the highest frequency, and oversampling none over a band.
# This share of the variance is taken as independent, so that no error of the model grows by more
# than 1 / √ of it.
INDEPENDENT_SHARE = 0.05
# Planes whose PSFs differ by less than this share of the peak have the same error bars.
SAME_COVERAGE = 0.05
# A difference between PSFs is overlooked while it changes the dirty image by less than this many
# times the noise: between neighbours that are whitened together, and between all the planes.
NEIGHBOURS_SIGMAS, OVERLOOKED_SIGMAS = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Family:
    """Planes of like coverage. Their precision is about `coupling` ⊗ that of `data`."""

    data: Likelihood
    coupling: Floats


class CubeLikelihood:
    """`correlation` is that of the planes' noise, where their coverage is the same."""

    def __init__(self, planes: Sequence[Likelihood], correlation: Floats) -> None:
        self.planes, self.correlation = planes, correlation
        self.weights = np.array([each.stationary.noise**-2 for each in planes])
        peaks = [np.abs(each.fourier.dirty).max() * each.stationary.noise for each in planes]
        self._peak = float(max(peaks))
        limit = min(SAME_COVERAGE, NEIGHBOURS_SIGMAS / max(self._peak, 1))
        run = np.cumsum([0, *(_difference(*pair) > limit for pair in pairwise(planes))])
        tied = (1 - INDEPENDENT_SHARE) * correlation * (run[:, None] == run)
        np.fill_diagonal(tied, 1)
        variances, modes = np.linalg.eigh(tied)
        whitening = modes / np.sqrt(np.maximum(variances, INDEPENDENT_SHARE)) @ modes.T
        roots = np.sqrt(self.weights)
        self.mixing = whitening * roots / roots[:, None]
        self.is_white = np.allclose(whitening, np.eye(len(planes)))
        self._of_dirty = whitening @ whitening * roots[:, None] / roots

    @cached_property
    def families(self) -> list[Family]:
        """From the one with most planes down."""
        members: list[list[int]] = []
        for index, plane in enumerate(self.planes):
            alike = (m for m in members if _difference(self.planes[m[0]], plane) < SAME_COVERAGE)
            if (own := next(alike, None)) is None:
                members.append(own := [])
            own.append(index)
        return [self._family(np.array(each)) for each in sorted(members, key=len, reverse=True)]

    @property
    def typical(self) -> Likelihood:
        return self.families[0].data

    @cached_property
    def coupling(self) -> Floats:
        """The precision is about this ⊗ that of the `typical` plane."""
        return self.mixing.T * self.weights @ self.mixing * self.typical.stationary.noise**2

    @cached_property
    def is_product(self) -> bool:
        """Whether that is as good as exact."""
        limit = min(SAME_COVERAGE / 2, OVERLOOKED_SIGMAS / max(self._peak, 1))
        return all(
            each.fourier.gram_is_exact and _difference(each, self.typical) < limit
            for each in self.planes
        )

    @cached_property
    def projections(self) -> list[tuple[int, Projections]]:
        """The planes' other data, whose noise is independent."""
        joints = ((at, each) for at, each in enumerate(self.planes) if isinstance(each, Joint))
        return [(at, part) for at, each in joints for part in each.projections]

    def flux_noises(self, profiles: Floats, sigma: float, of_all: bool = False) -> Floats:
        """The error of one Gaussian's flux, for each profile along the planes, were it all the sky.

        It is that of the Fourier samples, unless it is `of_all` the data.
        """
        information = np.sum(profiles @ self.coupling * profiles, axis=1)
        information *= self.typical.flux_noise(sigma) ** -2
        for at, part in self.projections if of_all else ():
            information += profiles[:, at] ** 2 * part.information(sigma)
        return information**-0.5

    def residual(self, cube: Floats) -> Floats:
        """d − P x of the Fourier samples, for a cube x, in its precision."""
        left = np.empty_like(cube)
        for own, data, sky in zip(left, self.planes, cube, strict=True):
            own[:] = rough_residual(data.fourier, sky)
        return self.of_dirty(left)

    def of_dirty(self, values: Floats) -> Floats:
        """The joint d from each plane's own, or any linear measure of it; planes come first."""
        if self.is_white:
            return values
        return np.tensordot(self._of_dirty.astype(values.dtype), values, 1)

    def _family(self, members: Ints) -> Family:
        middle = members[len(members) // 2]
        mixing, weights = self.mixing[members], self.weights[members] / self.weights[middle]
        return Family(self.planes[middle].fourier, mixing.T * weights @ mixing)


def _difference(first: Likelihood, second: Likelihood) -> float:
    """The largest between their PSFs, each with a peak of one."""
    ours, theirs = first.stationary, second.stationary
    middle = centre_of(ours.psf.shape, ours.dirty.shape)
    return float(
        np.abs(ours.psf[middle] * ours.noise**2 - theirs.psf[middle] * theirs.noise**2).max()
    )
