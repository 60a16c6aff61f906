"""Skies in memory, observed at random points of the uv plane by direct Fourier sums."""

import numpy as np

from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Chunk

GRID = Grid(ny=64, nx=64, cell_rad=0.1 * ARCSEC)
ANTENNAS, TIMES = 24, 8


def waves(grid, u, v):
    """exp(+2πi(ul + vm)) along the rows (n, ny) and along the columns (n, nx)."""
    return (
        np.exp(2j * np.pi * np.outer(v, grid.north_rad)),
        np.exp(2j * np.pi * np.outer(u, grid.east_rad)),
    )


def blob(row, column, sigma, grid=GRID):
    """A Gaussian of unit flux; with no width, one pixel."""
    y, x = np.indices(grid.shape)
    image = np.exp(-0.5 * ((y - row) ** 2 + (x - column) ** 2) / max(sigma, 0.01) ** 2)
    return image / image.sum()


def observed(sky, seed=0, shortest=0.0, gain_error=0.0, grid=GRID):
    """A chunk whose map noise is 1 Jy/beam, with a beam of about six pixels.

    `shortest` is the least baseline in cycles per pixel.
    """
    rng = np.random.default_rng(seed)
    first, second = np.triu_indices(ANTENNAS, 1)
    pads = np.random.default_rng(3).normal(0, 0.045, (ANTENNAS, 2)) @ [1, 1j]
    turned = np.outer(np.exp(1j * np.linspace(0, 1, TIMES)), pads[second] - pads[first]).ravel()
    gains = np.exp(gain_error * rng.normal(size=(TIMES, ANTENNAS, 2)) @ [1, 1j])
    kept = np.abs(turned) > shortest
    u, v = np.array([turned.real, turned.imag])[:, kept] / grid.cell_rad
    down, across = waves(grid, u, v)
    values = np.einsum("nx,nx->n", down @ sky, across)
    values *= (gains[:, first] * gains[:, second].conj()).ravel()[kept]
    values += np.sqrt(len(u)) * rng.normal(size=(len(u), 2)) @ [1, 1j]
    return Chunk(
        uvw_m=np.column_stack([u, v, 0 * u]),
        frequency_hz=np.array([SPEED_OF_LIGHT]),
        values=values[:, None],
        weights=np.full((len(u), 1), 1 / len(u)),
        time_s=np.repeat(1200.0 * np.arange(TIMES), len(first))[kept],
        baseline=np.tile(65536 * first + second, TIMES)[kept],
    )
