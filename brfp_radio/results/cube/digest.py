"""What a cube keeps of each channel's posterior: enough to measure and draw it, and no data.

The names and meanings here are a stored format: see docs/posterior-file.md.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.curvature import FLAT, curvature_for
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Basis
from brfp_radio.bayes.posterior import storage
from brfp_radio.bayes.posterior.rooted import RootedFit
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.storage import Arrays
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.inference.optics import Optics
from brfp_radio.inference.response import response_of
from brfp_radio.measure.grid import Grid
from brfp_radio.results.plane import Plane

# A root of so many columns gives a standard deviation to 7%.
LEAST_COLUMNS = 100
# The draws of a sparse factor each cost a small solve. So many give 11%, and need settle no better.
SPARSE_COLUMNS, SETTLED = 40, 0.03
# A root is the whole covariance, so nothing asks these fits for their data.
_NO_DATA = cast(Likelihood, None)
# Half precision ends at 65504.
_LARGEST_HALF = 6e4

_curvature_for = lru_cache(maxsize=1)(curvature_for)


@dataclass(frozen=True, kw_only=True, eq=False)
class RootedSky(SkyPosterior):
    """A posterior whose fit has a root."""

    fit: RootedFit


@dataclass(frozen=True, eq=False)
class Digest:
    """One channel. Its arrays are looked up only as they are needed."""

    arrays: Arrays
    grid: Grid

    @property
    def is_joint(self) -> bool:
        """Whether its root's columns are those of the other channels."""
        return bool(self.arrays["is_joint"])

    @property
    def basis(self) -> Basis:
        return storage.basis_from(self.arrays, self.arrays["canvas"].tolist())

    @property
    def root(self) -> Floats:
        return self.arrays["root"]

    @property
    def posterior(self) -> SkyPosterior:
        """It has no likelihood."""
        canvas = tuple(self.arrays["canvas"].tolist())
        return storage.rooted_from(self.arrays, self.grid.shape, canvas, _NO_DATA)

    @property
    def optics(self) -> Optics:
        envelope, curvature = self.arrays.get("envelope"), FLAT
        if "curvature" in self.arrays:
            radius, reach = self.arrays["curvature"].tolist()
            curvature = _curvature_for(radius, self.grid.cell_rad, reach)
        return Optics(curvature, envelope)

    def correction(self, pbcor: bool) -> Floats:
        """As `Plane.correction`."""
        if not pbcor:
            return np.ones(self.grid.shape)
        usable = self.arrays["usable_pb"].astype(float)
        return 1 / np.where(usable > 0, usable, np.inf)


def digest_arrays(plane: Plane, channel: int) -> dict[str, np.ndarray]:
    """The arrays of the plane's `Digest`."""
    posterior, optics = plane.posterior, response_of(plane.posterior.likelihood).optics
    fit, is_joint = posterior.fit, isinstance(posterior.fit, RootedFit)
    whitened = fit.factor.root if isinstance(fit, RootedFit) else _drawn_root(fit, channel)
    bare = bare_fit(
        fit.prior.basis, fit.coefficients, fit.prior.std[:, None].astype("f4") * whitened
    )
    arrays = storage.sky_arrays(replace(posterior, fit=bare))
    arrays["usable_pb"] = np.where(np.isnan(plane.images["image-pbcor"]), 0, plane.images["pb"])
    if optics.envelope is not None:
        arrays["envelope"] = optics.envelope
    for name in filter(_is_bulky, arrays):
        arrays[name] = arrays[name].astype(np.float32, copy=False)
    if not optics.curvature.is_flat:
        arrays["curvature"] = np.array([optics.curvature.radius, optics.curvature.reach])
    return arrays | {
        "is_joint": np.array(is_joint),
        "canvas": np.array(posterior.canvas_mean.shape),
    }


def bare_fit(basis: Basis, mean: Floats, root: Floats) -> RootedFit:
    """A fit that has no likelihood."""
    return RootedFit.of(_NO_DATA, basis, mean, root, np.zeros(len(basis)))


def halved(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    """A bulky array in half precision, with its unit beside it. Any other stays as it is."""
    if not _is_bulky(name):
        return {name: array}
    array = np.sqrt(array) if name.endswith("/power") else array
    unit = np.float32(np.abs(array).max(initial=0) / _LARGEST_HALF or 1)
    # A power of two keeps round numbers, such as a primary beam of one, exact.
    unit = np.float32(2) ** np.ceil(np.log2(unit))
    return {name: (array / unit).astype(np.float16), f"{name}_unit": np.array(unit)}


def unhalved(name: str, arrays: Arrays) -> np.ndarray:
    """The inverse of `halved`."""
    if not _is_bulky(name):
        return arrays[name]
    array = arrays[name].astype(np.float32) * arrays[f"{name}_unit"]
    return array**2 if name.endswith("/power") else array


def _is_bulky(name: str) -> bool:
    return name in ("root", "faint_mean", "usable_pb", "envelope") or name.endswith("/power")


def _drawn_root(fit: Fit, channel: int) -> Floats:
    """A channel that was fitted alone gets its draws for a root, which is exact if it is small."""
    count, columns = len(fit.whitened), LEAST_COLUMNS if fit.factor.is_exact else SPARSE_COLUMNS
    normals = np.random.default_rng(channel).standard_normal((count, columns)) / np.sqrt(columns)
    if 0 < count <= columns:
        normals = np.linalg.qr(normals.T)[0].T
    return fit.scatter(normals, SETTLED) if count else normals
