"""The basis of a cube, with Gaussians along the third axis too: Σ (B_v,k ⊗ B_y,j ⊗ B_x,j) c_jk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import REACH, Basis

# Narrower than on the sky, since lines are often only a few channels wide. The levels are made to
# add up to a flat spectrum all the same.
SIGMA_PER_STEP = 0.65


class Lines:
    """Gaussians along the third axis, on a lattice for each of `steps`: those are the levels.

    Each level's add up to one in every plane, so a coefficient is a flux in one plane. Those of
    the first are single planes. The lattices start from plane zero, so all slabs share them.

    Parameters
    ----------
    planes : ndarray
        The planes' numbers, rising. There may be gaps.

    Attributes
    ----------
    profiles, means : ndarray, shape (Gaussians, planes)
        B_vᵀ; and the same with rows of unit sum, which average the planes.
    """

    def __init__(self, planes: Ints, steps: Sequence[int]) -> None:
        self.planes = planes
        steps = [step for step in steps if step <= len(planes)]
        centres = [step * np.unique((planes + step // 2) // step) for step in steps]
        self.level = np.repeat(np.arange(len(steps)), list(map(len, centres)))
        self.parts = [np.flatnonzero(self.level == level) for level in range(len(steps))]
        self.centre, self.step = np.concatenate(centres), np.array(steps)[self.level]
        self.sigma = SIGMA_PER_STEP * self.step * (self.step > 1)
        distances = np.abs(planes - self.centre[:, None]) / np.maximum(self.sigma, 1e-9)[:, None]
        self.profiles = np.exp(-0.5 * distances**2) * (distances < REACH)
        self.means = self.profiles / self.profiles.sum(axis=1, keepdims=True)
        for part in self.parts:
            self.profiles[part] /= self.profiles[part].sum(axis=0)

    def __len__(self) -> int:
        return len(self.level)


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeBasis:
    """Each coefficient multiplies one `gaussian` of the `plane` by one `line` of the `lines`."""

    plane: Basis
    lines: Lines
    gaussian: Ints
    line: Ints

    def __len__(self) -> int:
        return len(self.gaussian)

    @property
    def centres(self) -> Ints:
        return np.column_stack([self.lines.centre[self.line], self.plane.centres[self.gaussian]])

    @property
    def widths(self) -> Floats:
        return np.column_stack([self.lines.sigma[self.line], self.plane.widths[self.gaussian]])

    def table(self, coefficients: Floats) -> Floats:
        """The coefficients by line and by Gaussian of the plane."""
        table = np.zeros((len(self.lines), len(self.plane)), coefficients.dtype)
        table[self.line, self.gaussian] = coefficients
        return table

    def by_plane(self, coefficients: Floats) -> Floats:
        """Each plane's coefficients on `plane`: shape (planes, Gaussians)."""
        return self.lines.profiles.T.astype(coefficients.dtype) @ self.table(coefficients)

    def from_planes(self, values: Floats) -> Floats:
        """The transpose of `by_plane`."""
        return (self.lines.profiles.astype(values.dtype) @ values)[self.line, self.gaussian]

    def onto(self, plane: int) -> sparse.csr_array:
        """One plane's share of `by_plane`, as a matrix of shape (Gaussians, coefficients)."""
        weights = self.lines.profiles[self.line, plane]
        own = np.flatnonzero(weights)
        return sparse.csr_array(
            (weights[own], (self.gaussian[own], own)), (len(self.plane), len(self))
        )

    def synthesise(self, coefficients: Floats) -> Floats:
        """The cube, of shape (planes, ny, nx)."""
        cube = np.zeros((len(self.lines.planes), *self.plane.shape), coefficients.dtype)
        for image, own in zip(cube, self.by_plane(coefficients), strict=True):
            if own.any():
                image[:] = self.plane.synthesise(own)
        return cube

    def analyse(self, cube: Floats) -> Floats:
        """The transpose of `synthesise`."""
        return self.from_planes(np.array([self.plane.analyse(image) for image in cube]))
