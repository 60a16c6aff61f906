"""A posterior as plain arrays, and back.

The covariance is not stored. The likelihood and the prior, which are far smaller, give it again
exactly. The names and meanings here are a stored format: see docs/posterior-file.md.
"""

import numpy as np

from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.data.storage import Arrays, likelihood_arrays, likelihood_from
from brfp_radio.bayes.lattice import Basis, Shape, Term, reach_of
from brfp_radio.bayes.posterior.first_format import Background, Texture
from brfp_radio.bayes.posterior.grain import ErrorTerm, Grain
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Fit, Prior, Solver


def to_arrays(posterior: SkyPosterior) -> dict[str, np.ndarray]:
    """Everything that `from_arrays` needs."""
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
    if posterior.faint_mean is not None:
        arrays["faint_mean"] = posterior.faint_mean
    for index, grain in enumerate(posterior.grains):
        if isinstance(grain, Grain):
            arrays |= within(f"grain_{index}", {"power": grain.power, "stamp": grain.stamp})
        elif isinstance(grain, Background):
            arrays["background"] = np.array([grain.amplitude, grain.sigma])
    if posterior.shift_covariance is not None:
        arrays["shift_covariance"] = posterior.shift_covariance
    return arrays | within("likelihood", likelihood_arrays(posterior.likelihood))


def from_arrays(arrays: Arrays, shape: Shape, solver: Solver) -> SkyPosterior:
    """The posterior of an image of `shape`. Factoring it can take seconds.

    Raises ValueError or KeyError if the arrays do not make one.
    """
    if not all(np.isfinite(each).all() for each in arrays.values()):
        raise ValueError("the posterior holds numbers that are not finite")
    likelihood = likelihood_from(part("likelihood", arrays))
    prior, whitened = _prior(arrays, likelihood.dirty.shape), arrays["whitened_mean"]
    if whitened.shape != prior.std.shape or np.less(prior.basis.shape, shape).any():
        raise ValueError("the posterior's arrays do not match in size")
    faint_mean, grains = arrays.get("faint_mean"), _grains(arrays, likelihood, prior)
    if faint_mean is not None and faint_mean.shape != prior.basis.shape:
        raise ValueError("the faint emission does not lie on the canvas")
    factor = solver.factorise(likelihood, prior)
    return SkyPosterior(
        shape=shape,
        fit=Fit(likelihood=likelihood, prior=prior, factor=factor, whitened=whitened),
        faint_mean=faint_mean,
        grains=grains,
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
    rows, columns, std = arrays["row"], arrays["column"], arrays["prior_std"]
    ends = np.cumsum(arrays["term_size"])
    if not len(rows) == len(columns) == len(std) == arrays["term_size"].sum():
        raise ValueError("the prior's arrays do not match in size")
    terms = tuple(
        Term(sigma=float(sigma), rows=rows[end - size : end], columns=columns[end - size : end])
        for sigma, size, end in zip(arrays["term_sigma"], arrays["term_size"], ends, strict=True)
    )
    ny, nx = canvas
    inside = (rows >= 0) & (rows < ny) & (columns >= 0) & (columns < nx)
    if not (inside.all() and all(0 <= reach_of(term.sigma) <= max(canvas) for term in terms)):
        raise ValueError("the prior does not lie on its canvas")
    return Prior(basis=Basis(shape=(ny, nx), terms=terms), std=std)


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
