"""The posterior of a ratio f, from data on y = x f whose log-likelihood is yᵀd − ½ yᵀ(P y).

A member of the basis is a whole image once it is multiplied by x, and costs one product with P.
So only those that the data can move are made active, from the coarse lattices to the fine.
"""

from collections.abc import Callable, Sequence
from math import log

import numpy as np
from scipy import linalg

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.ratios.field import Ratio, RatioBasis, RatioErrors, SmoothLattice
from brfp_radio.bayes.ratios.prior import Expectation, at_resolution
from brfp_radio.runtime.threads import blas_for, in_threads

# A coefficient stays idle while its prior variance is below this share of its noise variance.
LEAST_IMPORTANCE = 0.6
# So many products with P take about as long as fitting x did. The rest keep their prior error.
MOST_ACTIVE = 800
# A lattice finer than this share of the resolution is in the model only if the data can move it,
# and there is room for all that they can.
OPTIONAL_STEP = 0.4
# Single precision serves while no source's ratio has a prior so many times wider than its noise.
MOST_SINGLE = 2000.0
# Training stops once no logarithm of a variance moves by more than this.
SETTLED, MOST_STEPS = 0.15, 8
# No structure is stronger than this many times the typical, however the model may misfit.
STRONGEST = 10.0

# P times each of a stack of images of the basis's box.
Precision = Callable[[Floats], Floats]
# A and B, with a row for each such image, where A Bᵀ is what other unknowns take from P. It is also
# given the images' own products with P, to judge how exact it must be.
Confusion = Callable[[Floats, Floats], tuple[Floats, Floats]]


def embedded(image: Floats, box: tuple[slice, ...], shape: tuple[int, ...]) -> Floats:
    canvas = np.zeros(shape, image.dtype)
    canvas[box] = image
    return canvas


def in_box(data: Likelihood, box: tuple[slice, ...]) -> Precision:
    """P for images that are zero outside a box on the canvas, and are wanted only within it."""
    blank = np.zeros(data.dirty.shape)
    if isinstance(data, Convolution) and data.curvature.is_flat:
        offsets = centre_of(data.psf.shape, tuple(2 * side for side in blank[box].shape))
        small = Convolution(dirty=blank[box], psf=data.psf[offsets])
        return lambda images: np.array(list(in_threads(small.apply, images)))
    return lambda images: np.array([data.apply(embedded(x, box, blank.shape))[box] for x in images])


class RatioFitter:
    """Fits ratios to one image x, and keeps the products with P for the next fit.

    `peak` is that of P's response to a point, and `resolution` its width in pixels.
    """

    def __init__(
        self,
        image: Floats,
        basis: RatioBasis,
        precision: Precision,
        peak: float,
        resolution: float,
        confusion: Confusion | None = None,
    ) -> None:
        image = image[basis.box]
        self._image, self._basis, self._precision = image, basis, precision
        # Roughly, for members wider than the resolution; and at most, which narrow ones reach.
        wide = np.abs(basis.analyse(image * at_resolution(image, resolution), power=2))
        self._information = peak * np.minimum(wide, basis.analyse(np.abs(image)) ** 2)
        steps = [f.step if isinstance(f, SmoothLattice) else np.inf for f in basis.families]
        self._is_optional = np.array(steps) < OPTIONAL_STEP * resolution
        self._active: Ints = np.zeros(0, np.intp)
        self._gram: Floats = np.zeros((0, 0))
        self._confusion = confusion
        self._moves: list[Floats] = []
        self._dtype: type[np.floating] = np.float64
        self.determined = 0.0

    def fit(
        self, dirties: Sequence[Floats], expected: Expectation, weight: float = 1.0
    ) -> list[Ratio]:
        """Ratios that share a prior, one for each d. Both d and P are multiplied by `weight`."""
        basis = self._basis
        forces = weight * np.array([basis.analyse(self._image * d[basis.box]) for d in dirties]).T
        centre, stiffness = expected.log_variances(basis)
        logs, ceiling = centre, centre + 2 * log(STRONGEST)
        coarsest = sum(not isinstance(each, SmoothLattice) for each in basis.families)
        is_mild = weight * expected.by_source**2 * self._information.max() < MOST_SINGLE**2
        self._dtype = np.float32 if is_mild else np.float64
        is_trained = False
        for last in range(coarsest, len(basis.families)):
            if not self._activate(weight * np.exp(logs), last) and is_trained:
                continue
            for _ in range(MOST_STEPS):
                root, whitened = self._conditioned(logs, forces, weight)
                slope, curvature = self._evidence(root, whitened)
                step = np.linalg.solve(curvature + stiffness, slope - stiffness @ (logs - centre))
                # The evidence is nearer a parabola in the variances than in their logarithms.
                logs, before = np.minimum(logs + np.log1p(np.maximum(step, -0.85)), ceiling), logs
                if np.abs(logs - before).max() < SETTLED:
                    break
            is_trained = True
        root, whitened = self._conditioned(logs, forces, weight)
        self.determined = len(root) - float(np.vdot(root, root))
        std = self._std(logs)[:, None]
        is_used = np.isin(np.arange(len(logs)), basis.family_of[self._active])
        variances = np.exp(logs) * (is_used | ~self._is_optional)
        errors = RatioErrors(basis=basis, variances=variances, active=self._active, root=std * root)
        return [Ratio(errors, each) for each in (std * whitened).T]

    def _activate(self, variances: Floats, last_family: int) -> bool:
        """Take in the members that matter, up to those of a family; returns whether any did."""
        family_of = self._basis.family_of
        importance = variances[family_of] * self._information * (family_of <= last_family)
        importance[self._active] = 0
        room = MOST_ACTIVE - len(self._active)
        if np.count_nonzero(importance > LEAST_IMPORTANCE) > room:
            importance[self._is_optional[family_of]] = 0
        if not (count := min(int(np.sum(importance > LEAST_IMPORTANCE)), room)):
            return False
        new = np.sort(np.argsort(-importance, kind="stable")[:count])
        self._gram = np.pad(self._gram, (0, count))
        for batch in self._basis.batches(count):
            self._add(new[batch])
        return True

    def _add(self, new: Ints) -> None:
        """Fill in the Gram matrix for further members."""
        basis, start = self._basis, len(self._active)
        self._active = active = np.append(self._active, new)
        images = (self._image * basis.painted(new, np.eye(len(new)))).astype(self._dtype)
        responses = self._image * self._precision(images)
        rows = np.array([basis.analyse(each, up_to=active.max())[active] for each in responses])
        if self._confusion:
            pulls, moves = self._confusion(images, rows[:, start:].diagonal())
            self._moves.append(moves)
            rows -= np.hstack([pulls @ each.T for each in self._moves])
        own, every = slice(start, len(active)), slice(len(active))
        self._gram[own, every], self._gram[every, own] = rows, rows.T

    def _std(self, logs: Floats) -> Floats:
        return np.exp(logs / 2)[self._basis.family_of[self._active]]

    def _conditioned(self, logs: Floats, forces: Floats, weight: float) -> tuple[Floats, Floats]:
        """For coefficients of unit prior variance: a root of their covariance, and their means."""
        std = self._std(logs)
        with blas_for(len(std)):
            root = _inverse_root(weight * std[:, None] * self._gram * std)
        return root, root @ (root.T @ (std[:, None] * forces[self._active]))

    def _evidence(self, root: Floats, whitened: Floats) -> tuple[Floats, Floats]:
        """The log evidence's slope along each family's log variance, and its expected curvature."""
        members = self._basis.family_of[self._active] == np.c_[: len(self._basis.families)]
        determined, count = np.eye(len(root)) - root @ root.T, whitened.shape[1]
        slope = members @ (np.sum(whitened**2, axis=1) - count * determined.diagonal())
        return slope / 2, count / 2 * (members @ determined**2 @ members.T)


def _inverse_root(gram: Floats) -> Floats:
    """R, with R Rᵀ the inverse of the identity plus a matrix that is semi-definite to rounding."""
    identity = np.eye(len(gram))
    try:
        return linalg.solve_triangular(linalg.cholesky(identity + gram), identity)
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(gram)
        return vectors / np.sqrt(1 + np.abs(values))
