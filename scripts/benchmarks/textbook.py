"""The Gaussian-process posterior as a textbook gives it, with pixels-by-pixels matrices.

It is solved once, for a fixed squared-exponential kernel: no training, CLEAN or products.
Usage: textbook.py VIS IMSIZE CELL_ARCSEC
"""

import sys

import numpy as np
from scipy.linalg import inv

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.settings.selection import Selection

LENGTH_PIXELS, AMPLITUDE_JY, JITTER = 3.0, 1e-3, 1e-4


def posterior(dirty: Floats, psf: Floats) -> tuple[Floats, Floats]:
    """The mean C d and the standard deviation, for the covariance C = (K⁻¹ + P)⁻¹."""
    side = len(dirty)
    lags = np.subtract.outer(np.arange(side), np.arange(side))
    along_axis = np.exp(-0.5 * (lags / LENGTH_PIXELS) ** 2) + JITTER * np.eye(side)
    precision = inv(np.kron(along_axis, along_axis * AMPLITUDE_JY**2), overwrite_a=True)
    index = lags + len(psf) // 2
    precision += psf[index[:, None, :, None], index[None, :, None, :]].reshape(precision.shape)
    covariance = inv(precision, overwrite_a=True)
    mean, variance = covariance @ dirty.ravel(), covariance.diagonal()
    return mean.reshape(dirty.shape), np.sqrt(variance).reshape(dirty.shape)


def main(vis: str, side: str, cell_arcsec: str) -> None:
    grid = Grid(ny=int(side), nx=int(side), cell_rad=float(cell_arcsec) * ARCSEC)
    (exposure,) = grid_chunks(open_observation(vis, Selection()).chunks(), grid).exposures.values()
    mean, std = posterior(exposure.dirty[centre_of(exposure.dirty.shape, grid.shape)], exposure.psf)
    print(f"flux {mean.sum():.4g} Jy, median standard deviation {np.median(std):.3g} Jy/pixel")


if __name__ == "__main__":
    main(*sys.argv[1:])
