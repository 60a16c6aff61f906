"""Small joint posteriors of a cube, made by hand."""

import numpy as np

from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.lattice import Basis, Term, gaussian
from brfp_radio.bayes.posterior.grain import Grain
from brfp_radio.bayes.posterior.rooted import COLUMNS, RootedFit, RootFactor
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Prior

CANVAS, FIELD = (36, 40), (20, 24)


def _lattice(sigma, step):
    rows, columns = np.mgrid[10:27:step, 10:31:step].reshape(2, -1)
    return Term(sigma=sigma, rows=rows, columns=columns)


def joint_posteriors(count, seed=0, noise=0.01, floor=0.004):
    """A line whose centre moves across the image. Each channel has its own share of the lattices,
    and its errors go with its neighbours'. The last of several has no coefficient."""
    rng, whole = np.random.default_rng(seed), Basis(shape=CANVAS, terms=LATTICES)
    data = Convolution(dirty=np.zeros(CANVAS), psf=np.ones([2 * side for side in CANVAS]))
    centres = (count - 2) / 2 + (whole.centres[:, 1] - 20) / 8
    blob = np.exp(-np.sum((whole.centres - [18, 20]) ** 2, axis=1) / 40)
    root, posteriors = rng.standard_normal((len(whole), COLUMNS)), []
    for channel in range(count):
        root = 0.8 * root + 0.6 * rng.standard_normal(root.shape)
        kept = np.flatnonzero(rng.random(len(whole)) < (0 if 0 < channel == count - 1 else 0.9))
        mean = blob * np.exp(-0.5 * ((channel - centres) / 1.2) ** 2)
        own = (noise * root[kept] / np.sqrt(COLUMNS)).astype(np.float32)
        std = np.float32(2) ** (kept % 3)
        fit = RootedFit(
            likelihood=data,
            prior=Prior(basis=whole.subset(kept), std=std),
            factor=RootFactor((own / std[:, None]).astype(np.float32)),
            whitened=mean[kept] / std,
            shares=np.full(len(kept), 0.5),
        )
        grain = Grain(power=np.full(CANVAS, floor**2), stamp=np.outer(gaussian(1), gaussian(1)))
        posteriors.append(SkyPosterior(shape=FIELD, fit=fit, grains=(grain,)))
    return posteriors


LATTICES = _lattice(1.0, 2), _lattice(2.0, 4)
