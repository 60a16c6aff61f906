"""Observations in the image domain: a few smooth, weighted sums of the image.

They join Fourier samples in one likelihood, which is the paper's conditioning on both domains.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.linalg import blas

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.lattice import Basis, Term

# A Gaussian's response is summed over points this far apart, as a share of its σ or of the
# distance between nodes, whichever gives the finer.
POINTS_PER_SIGMA, POINTS_PER_NODE = 1.5, 3.0
GAUSSIANS_AT_ONCE = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class Projections:
    """values = A x + noise of unit variance, where A x = modes × vec(down (gain × x) acrossᵀ).

    Attributes
    ----------
    gain : ndarray, shape (ny, nx)
    down, across : ndarray, shapes (i, ny) and (j, nx)
        Smooth profiles that reduce the image to a coarse lattice of nodes.
    modes : ndarray, shape (m, i × j)
    values : ndarray, shape (m,)
    """

    gain: Floats
    down: Floats
    across: Floats
    modes: Floats
    values: Floats

    def __post_init__(self) -> None:
        shapes = (self.down.shape[1], self.across.shape[1]), self.modes.shape
        if shapes != (self.gain.shape, (len(self.values), len(self.down) * len(self.across))):
            raise ValueError(f"profiles and modes do not match the gain and values: {shapes}")

    def measure(self, sky: Floats) -> Floats:
        """A x."""
        return self.modes @ (self.down @ (self.gain * sky) @ self.across.T).ravel()

    def spread(self, values: Floats) -> Floats:
        """Aᵀ values."""
        nodes = (values @ self.modes).reshape(len(self.down), -1)
        return self.gain * (self.down.T @ nodes @ self.across)

    def responses(self, basis: Basis) -> Floats:
        """(A Φ)ᵀ, of shape (coefficients, m)."""
        return np.vstack([np.zeros((0, len(self.values))), *map(self._responses, basis.terms)])

    def information(self, sigma: float) -> float:
        """1 / variance of the flux of one Gaussian, where the gain is lowest."""
        rows, columns = np.array(self._middle)[:, None]
        return float(np.sum(self._responses(Term(sigma=sigma, rows=rows, columns=columns)) ** 2))

    @cached_property
    def _middle(self) -> tuple[np.intp, ...]:
        inverse = np.divide(1, self.gain, out=np.zeros(self.gain.shape), where=self.gain > 0)
        level = ndimage.uniform_filter(inverse, min(inverse.shape) // 4, mode="constant")
        return np.unravel_index(level.argmax(), level.shape)

    def _responses(self, term: Term) -> Floats:
        ny, nx = self.gain.shape
        node_step = min(ny / len(self.down), nx / len(self.across))
        stride = max(1, int(min(term.sigma / POINTS_PER_SIGMA, node_step / POINTS_PER_NODE)))
        gain = ndimage.uniform_filter(self.gain, stride - 1 | 1) if stride > 2 else self.gain
        reach = len(term.profile) // 2
        offsets = stride * np.arange(-(reach // stride), reach // stride + 1)
        weights = term.profile[reach + offsets] / term.profile[reach + offsets].sum()
        responses = np.empty((len(term), len(self.values)))
        for start in range(0, len(term), GAUSSIANS_AT_ONCE):
            some = slice(start, start + GAUSSIANS_AT_ONCE)
            rows = np.clip(term.rows[some, None] + offsets, 0, ny - 1)
            columns = np.clip(term.columns[some, None] + offsets, 0, nx - 1)
            patches = gain[rows[:, :, None], columns[:, None]] * np.outer(weights, weights)
            nodes = self.down.T[rows].swapaxes(1, 2) @ patches @ self.across.T[columns]
            responses[some] = nodes.reshape(len(rows), -1) @ self.modes.T
        return responses


@dataclass(frozen=True, kw_only=True, eq=False)
class Joint:
    """The likelihood of Fourier samples and of projections, which have independent noise."""

    fourier: Likelihood
    projections: tuple[Projections, ...]

    gram_is_exact = False

    @property
    def stationary(self) -> Convolution:
        return self.fourier.stationary

    @cached_property
    def dirty(self) -> Floats:
        return self.fourier.dirty + sum(each.spread(each.values) for each in self.projections)

    def flux_noise(self, sigma: float) -> float:
        information = sum(each.information(sigma) for each in self.projections)
        return float((self.fourier.flux_noise(sigma) ** -2 + information) ** -0.5)

    def apply(self, sky: Floats) -> Floats:
        return self.fourier.apply(sky) + sum(e.spread(e.measure(sky)) for e in self.projections)

    def gram(self, basis: Basis) -> Floats:
        matrix = self.fourier.gram(basis)
        responses = np.hstack([each.responses(basis) for each in self.projections])
        add_products(matrix, responses, 1.0)
        return matrix


def add_products(matrix: Floats, responses: Floats, factor: float) -> None:
    """Add factor × R Rᵀ to the upper triangle of a matrix, in place."""
    if responses.size:
        # The upper triangle of a C-ordered array is the lower of its Fortran-ordered transpose.
        blas.dsyrk(factor, responses, 1.0, matrix.T, lower=True, overwrite_c=True)
