"""Ratios and companions as plain arrays, and back: a stored format, in docs/posterior-file.md."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse

from brfp_radio.bayes.lattice import Shape
from brfp_radio.bayes.posterior import storage
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.storage import Arrays, part, within
from brfp_radio.bayes.ratios.companion import Companion
from brfp_radio.bayes.ratios.field import Patterns, Ratio, RatioBasis, RatioErrors, SmoothLattice
from brfp_radio.bayes.solvers.solver import Solver


def ratio_arrays(ratio: Ratio) -> dict[str, np.ndarray]:
    errors, families = ratio.errors, ratio.errors.basis.families
    patterns = [each.rows for each in families if isinstance(each, Patterns)]
    rows = sparse.vstack(patterns, format="csr")
    return {
        "box": np.array([errors.basis.corner, errors.basis.shape]),
        "pattern_counts": np.array([each.shape[0] for each in patterns]),
        "pattern_values": rows.data,
        "pattern_pixels": rows.indices,
        "pattern_starts": rows.indptr,
        "steps": np.array([each.step for each in families if isinstance(each, SmoothLattice)]),
        "variances": errors.variances,
        "active": errors.active,
        "root": errors.root.astype(np.float32),
        "coefficients": ratio.coefficients,
    }


def ratio_from(arrays: Arrays, canvas: Shape) -> Ratio:
    """Raises ValueError or KeyError if the arrays do not make one."""
    if not all(np.isfinite(each).all() for each in arrays.values()):
        raise ValueError("a ratio holds numbers that are not finite")
    (row, column), (ny, nx) = arrays["box"].tolist()
    if min(row, column, ny - 1, nx - 1, canvas[0] - row - ny, canvas[1] - column - nx) < 0:
        raise ValueError("a ratio does not lie on its canvas")
    ends = np.cumsum([0, *arrays["pattern_counts"]])
    entries = tuple(arrays[f"pattern_{name}"] for name in ("values", "pixels", "starts"))
    rows = sparse.csr_array(entries, shape=(ends[-1], ny * nx))
    rows.check_format()
    if (arrays["steps"] < 1).any():
        raise ValueError("a ratio's lattice is finer than a pixel")
    patterns = [Patterns((ny, nx), rows[start:stop]) for start, stop in pairwise(ends)]
    lattices = [SmoothLattice((ny, nx), step) for step in arrays["steps"].tolist()]
    basis = RatioBasis((*patterns, *lattices), canvas, (row, column))
    variances, active, root = (arrays[name] for name in ("variances", "active", "root"))
    if (
        len(variances) != len(basis.families)
        or root.shape != 2 * arrays["coefficients"].shape
        or len(root) != len(basis.family_of[active])
    ):
        raise ValueError("a ratio's arrays do not match in size")
    errors = RatioErrors(basis=basis, variances=variances, active=active, root=root.astype(float))
    return Ratio(errors, arrays["coefficients"])


def companion_arrays(companions: Mapping[str, Companion]) -> dict[str, np.ndarray]:
    """Each in a folder of its name."""
    arrays = {}
    for name, each in companions.items():
        arrays[f"{name}/noise_factor"] = np.array(each.noise_factor)
        arrays |= within(f"{name}/ratio", ratio_arrays(each.ratio))
        if each.remainder:
            arrays |= within(f"{name}/remainder", storage.to_arrays(each.remainder))
    return arrays


def companions_from(arrays: Arrays, leader: SkyPosterior, solver: Solver) -> dict[str, Companion]:
    companions, (ny, nx) = {}, leader.canvas_mean.shape
    for name in sorted({key.split("/")[0] for key in arrays}):
        rest = part(f"{name}/remainder", arrays)
        companions[name] = Companion(
            leader=leader,
            ratio=ratio_from(part(f"{name}/ratio", arrays), (ny, nx)),
            noise_factor=float(arrays[f"{name}/noise_factor"]),
            remainder=storage.from_arrays(rest, leader.shape, solver) if rest else None,
        )
    return companions
