"""The posterior of a cube's coefficients, preconditioned by a sparse inverse Cholesky factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import blas

from brfp_radio.arrays import Floats, Ints, scramble
from brfp_radio.bayes.cubes.basis import CubeBasis
from brfp_radio.bayes.cubes.likelihood import CubeLikelihood
from brfp_radio.bayes.data.blocks import Blocks, blocks_of, gram_times, importances_of
from brfp_radio.bayes.solvers.inverse_cholesky import UNRESOLVED, WIDEST, SparseInverseCholesky
from brfp_radio.bayes.solvers.neighbours import Neighbourhoods
from brfp_radio.bayes.solvers.solver import Precision, solved

# Up to this many Gaussians in the plane, their Gram matrix is quicker than convolutions.
MOST_TABULATED = 4000
# Along the third axis, Gaussians narrower than this many planes couple as far as these do.
UNRESOLVED_PLANES = 0.7
# Along each axis, and between kinds of Gaussian: how far apart the columns of neighbours go.
STRIDES = np.array([64, 8, 1, 101, 163])


class CubeGram:
    """Φᵀ P Φ. Each entry is one of the plane's times one along the third axis."""

    def __init__(self, likelihood: CubeLikelihood, basis: CubeBasis) -> None:
        self._likelihood, self._basis = likelihood, basis
        self._plane_gram: Floats | None = None
        if likelihood.is_product and len(basis.plane) <= MOST_TABULATED:
            # The upper triangle of a C-ordered array is the lower of its Fortran-ordered transpose.
            self._plane_gram = likelihood.typical.gram(basis.plane).T
        self._responses = [part.responses(basis.plane) for _, part in likelihood.projections]

    @cached_property
    def diagonal(self) -> Floats:
        """Roughly."""
        likelihood, basis = self._likelihood, self._basis
        along = self._along(likelihood.coupling).diagonal()
        return along[basis.line] * importances_of(likelihood.typical, basis.plane)[basis.gaussian]

    @property
    def force(self) -> Floats:
        """Φᵀ d."""
        likelihood, plane = self._likelihood, self._basis.plane
        seen = np.array([plane.analyse(each.fourier.dirty) for each in likelihood.planes])
        seen = likelihood.of_dirty(seen)
        for (at, part), responses in zip(likelihood.projections, self._responses, strict=True):
            seen[at] += responses @ part.values
        return self._basis.from_planes(seen)

    def __call__(self, coefficients: Floats) -> Floats:
        likelihood, plane, dtype = self._likelihood, self._basis.plane, coefficients.dtype
        skies = self._basis.by_plane(coefficients)
        if self._plane_gram is not None:
            self._plane_gram = self._plane_gram.astype(dtype, copy=False)
            mixed = likelihood.coupling.astype(dtype) @ skies
            seen = blas.get_blas_funcs("symm", [mixed])(
                1.0, self._plane_gram, mixed.T, lower=True
            ).T
        else:
            mixed = likelihood.mixing.astype(dtype) @ skies
            for data, own in zip(likelihood.planes, mixed, strict=True):
                if own.any():
                    own[:] = gram_times(data.fourier, plane, own)
            seen = likelihood.mixing.T.astype(dtype) @ mixed
        for (at, _), responses in zip(likelihood.projections, self._responses, strict=True):
            seen[at] += responses @ (skies[at] @ responses)
        return self._basis.from_planes(seen)

    def blocks(self, sets: Sequence[Ints]) -> Blocks:
        """What gives its upper triangle among any one of these sets of coefficients."""
        basis = self._basis
        in_plane = [basis.gaussian[each] for each in sets]
        parts = [
            (self._along(each.coupling), blocks_of(each.data, basis.plane, in_plane, WIDEST))
            for each in self._likelihood.families
        ]
        parts += self._projected()

        def block(indices: Ints) -> Floats:
            lines, matrix = basis.line[indices], np.zeros((len(indices),) * 2)
            for along, of_plane in parts:
                if along.diagonal()[lines].any():
                    entries = of_plane(basis.gaussian[indices])
                    entries *= along.take(lines, axis=0).take(lines, axis=1)
                    matrix += entries
            return matrix

        return block

    def _projected(self) -> list[tuple[Floats, Blocks]]:
        """Each kind of projection, as its first plane's under a weight for each plane."""
        kinds: dict[int, tuple[Floats, Floats]] = {}
        for (at, _), own in zip(self._likelihood.projections, self._responses, strict=True):
            blank = np.zeros(len(self._likelihood.planes))
            first, weights = kinds.setdefault(own.shape[1], (own, blank))
            weights[at] += np.sum(own**2) / (np.sum(first**2) or 1.0)
        return [
            (self._along(np.diag(weights)), lambda at, own=first: own[at] @ own[at].T)  # type: ignore[misc]
            for first, weights in kinds.values()
        ]

    def _along(self, coupling: Floats) -> Floats:
        profiles = self._basis.lines.profiles
        return profiles @ coupling @ profiles.T


@dataclass(frozen=True, kw_only=True, eq=False)
class CubePrior:
    """Independent Gaussian coefficients, each with its standard deviation."""

    basis: CubeBasis
    std: Floats


class CubeFit:
    """A prior conditioned on the data. Its `whitened` coefficients are over their prior's `std`."""

    def __init__(self, likelihood: CubeLikelihood, prior: CubePrior, tolerance: float) -> None:
        self.likelihood, self.prior, basis = likelihood, prior, prior.basis
        self._gram = CubeGram(likelihood, basis)
        self.precision = Precision(self._gram, self._gram.diagonal, prior.std)
        across = UNRESOLVED * likelihood.typical.stationary.resolution
        unresolved = np.array([UNRESOLVED_PLANES, across, across])
        near = Neighbourhoods(basis.centres, basis.widths, unresolved, self.precision.importances)
        self.root = SparseInverseCholesky(near, self._gram.blocks, prior.std)
        self.whitened = self.solve(prior.std * self._gram.force, tolerance)

    @property
    def coefficients(self) -> Floats:
        return (self.prior.std * self.whitened).astype(self.precision.dtype)

    @property
    def determined(self) -> Floats:
        """How far the data, rather than the prior, set each coefficient: from 0 to 1."""
        return np.maximum(1 - self.root.variances, 0)

    @property
    def freedom(self) -> Floats:
        """Those degrees of freedom, by plane and by Gaussian on the sky."""
        basis = self.prior.basis
        return basis.by_plane(self.determined / basis.lines.profiles.sum(axis=1)[basis.line])

    def narrow_root(self, count: int, columns: int) -> Floats:
        """The root, with its columns added up at random signs into the first `count` of `columns`.

        Neighbours go to different sums, so that local covariances lose little. Sums and signs
        follow from each coefficient's place, so that overlapping slabs err together.
        """
        basis = self.prior.basis
        kind = np.column_stack([basis.lines.level[basis.line], np.rint(64 * basis.widths[:, 1])])
        keys = np.column_stack([basis.centres, kind]).astype(np.int64)
        sums = keys @ STRIDES % count
        signs = np.where(reduce(scramble, keys.T) & 1, 1, -1)
        narrow = np.zeros((len(basis), columns), np.float32)
        for each in self.root.columns:
            places = np.arange(len(each.own)), sums[each.own]
            adder = np.zeros((len(each.own), columns), np.float32)
            adder[places] = signs[each.own]
            narrow[each.indices] += each.values @ adder
        return narrow

    def solve(self, vector: Floats, tolerance: float, share: float | None = None) -> Floats:
        """The exact posterior covariance of the whitened coefficients, times a vector."""
        return solved(self.precision, self.covariance, vector, tolerance, share)

    def covariance(self, vectors: Floats) -> Floats:
        """The root's, which is near the exact one."""
        return self.root.combined(self.root.analysed(vectors)).astype(float)
