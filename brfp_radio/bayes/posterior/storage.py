"""A posterior as plain arrays, and back.

The likelihood and the prior give the covariance again exactly, and are far smaller. Only a plane of
a joint posterior needs its root. The names and meanings here are a stored format: see
docs/posterior-file.md.
"""

import numpy as np

from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.data.storage import Arrays, likelihood_arrays, likelihood_from
from brfp_radio.bayes.lattice import Basis, Shape, Term, reach_of
from brfp_radio.bayes.posterior.first_format import Background, Texture
from brfp_radio.bayes.posterior.grain import ErrorTerm, Grain
from brfp_radio.bayes.posterior.rooted import RootedFit, RootFactor
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Fit, Prior, Solver


def to_arrays(posterior: SkyPosterior) -> dict[str, np.ndarray]:
    """Everything that `from_arrays` needs."""
    return sky_arrays(posterior) | within("likelihood", likelihood_arrays(posterior.likelihood))


def sky_arrays(posterior: SkyPosterior) -> dict[str, np.ndarray]:
    """All but the likelihood."""
    prior = posterior.fit.prior
    terms, nothing = prior.basis.terms, np.zeros(0, np.int64)
    arrays = {
        "term_sigma": np.array([term.sigma for term in terms], float),
        "term_size": np.array([len(term) for term in terms], np.int64),
        "row": np.concatenate([nothing, *(term.rows for term in terms)]),
        "column": np.concatenate([nothing, *(term.columns for term in terms)]),
        "prior_std": prior.std,
        "whitened_mean": posterior.fit.whitened,
    }
    if isinstance(posterior.fit, RootedFit):
        arrays |= {"root": posterior.fit.factor.root, "shares": posterior.fit.shares}
    if posterior.faint_mean is not None:
        arrays["faint_mean"] = posterior.faint_mean
    for index, grain in enumerate(posterior.grains):
        if isinstance(grain, Grain):
            arrays |= within(f"grain_{index}", {"power": grain.power, "stamp": grain.stamp})
        elif isinstance(grain, Background):
            arrays["background"] = np.array([grain.amplitude, grain.sigma])
    if posterior.shift_covariance is not None:
        arrays["shift_covariance"] = posterior.shift_covariance
    return arrays


def from_arrays(arrays: Arrays, shape: Shape, solver: Solver) -> SkyPosterior:
    """The posterior of an image of `shape`. Factoring it can take seconds.

    Raises ValueError or KeyError if the arrays do not make one.
    """
    if not all(np.isfinite(each).all() for each in arrays.values()):
        raise ValueError("the posterior holds numbers that are not finite")
    likelihood = likelihood_from(part("likelihood", arrays))
    prior = _prior(arrays, likelihood.dirty.shape)
    if "root" in arrays:
        return rooted_from(arrays, shape, prior.basis.shape, likelihood)
    factor, whitened = solver.factorise(likelihood, prior), arrays["whitened_mean"]
    return _sky(
        arrays, shape, Fit(likelihood=likelihood, prior=prior, factor=factor, whitened=whitened)
    )


def rooted_from(arrays: Arrays, shape: Shape, canvas: Shape, data: Likelihood) -> SkyPosterior:
    """The inverse of `sky_arrays`, for a `RootedFit`."""
    prior, root, shares = _prior(arrays, canvas), arrays["root"], arrays["shares"]
    if root.ndim != 2 or not len(root) == len(shares) == len(prior.std):
        raise ValueError("the root does not match the prior in size")
    factor, whitened = RootFactor(root), arrays["whitened_mean"]
    fit = RootedFit(likelihood=data, prior=prior, factor=factor, whitened=whitened, shares=shares)
    return _sky(arrays, shape, fit)


def _sky(arrays: Arrays, shape: Shape, fit: Fit) -> SkyPosterior:
    prior, faint_mean = fit.prior, arrays.get("faint_mean")
    if fit.whitened.shape != prior.std.shape or np.less(prior.basis.shape, shape).any():
        raise ValueError("the posterior's arrays do not match in size")
    if faint_mean is not None and faint_mean.shape != prior.basis.shape:
        raise ValueError("the faint emission does not lie on the canvas")
    return SkyPosterior(
        shape=shape,
        fit=fit,
        faint_mean=faint_mean,
        grains=_grains(arrays, fit.likelihood, prior),
        shift_covariance=arrays.get("shift_covariance"),
    )


def within(folder: str, arrays: Arrays) -> dict[str, np.ndarray]:
    """The arrays, renamed to FOLDER/NAME."""
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def part(folder: str, arrays: Arrays) -> dict[str, np.ndarray]:
    """The inverse of `within`. Only the folder's arrays are looked up."""
    start = folder + "/"
    return {name[len(start) :]: arrays[name] for name in arrays if name.startswith(start)}


def _prior(arrays: Arrays, canvas: tuple[int, ...]) -> Prior:
    return Prior(basis=basis_from(arrays, canvas), std=arrays["prior_std"])


def basis_from(arrays: Arrays, canvas: tuple[int, ...]) -> Basis:
    """Only its own arrays are looked up."""
    rows, columns, ends = arrays["row"], arrays["column"], np.cumsum(arrays["term_size"])
    if not len(rows) == len(columns) == len(arrays["prior_std"]) == arrays["term_size"].sum():
        raise ValueError("the prior's arrays do not match in size")
    terms = tuple(
        Term(sigma=float(sigma), rows=rows[end - size : end], columns=columns[end - size : end])
        for sigma, size, end in zip(arrays["term_sigma"], arrays["term_size"], ends, strict=True)
    )
    ny, nx = canvas
    inside = (rows >= 0) & (rows < ny) & (columns >= 0) & (columns < nx)
    if not (inside.all() and all(0 <= reach_of(term.sigma) <= max(canvas) for term in terms)):
        raise ValueError("the prior does not lie on its canvas")
    return Basis(shape=(ny, nx), terms=terms)


def _grains(arrays: Arrays, likelihood: Likelihood, prior: Prior) -> tuple[ErrorTerm, ...]:
    if "background" in arrays:
        amplitude, sigma = arrays["background"].tolist()
        return Background(data=likelihood.stationary, amplitude=amplitude, sigma=sigma), Texture(
            prior
        )
    grains: list[Grain] = []
    while own := part(f"grain_{len(grains)}", arrays):
        power, stamp = own["power"], own["stamp"]
        is_square = stamp.shape == (len(stamp) | 1,) * 2
        if power.shape != prior.basis.shape or (power < 0).any() or not is_square:
            raise ValueError("a grain's arrays are not of their kind")
        grains.append(Grain(power=power, stamp=stamp))
    return tuple(grains)
