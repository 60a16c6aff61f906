"""A ring as a VLBI array of a few unequal stations sees it."""

from itertools import combinations

import numpy as np
from scipy.special import j0

from brfp_radio.measure.grid import ARCSEC

RING_JY, RING_RAD = 0.5, 21e-6 * ARCSEC
# Flux on scales that only dishes at one site can see.
EXTENDED_JY = 0.7


def tracks(seed=0, count=30):
    """Baselines in wavelengths and their weights. The two best dishes share a site."""
    places = np.random.default_rng(seed).normal(0, 2.5e9, (6, 2)) @ [1, 1j]
    places[1] = places[0] + 2e6
    areas = np.array([100, 10, 3, 1, 1, 0.3])
    first, second = np.array(list(combinations(range(len(places)), 2))).T
    uv = np.outer(places[first] - places[second], np.exp(1j * np.linspace(0, 0.8, count))).ravel()
    return np.column_stack([uv.real, uv.imag, 0 * uv.real]), np.repeat(
        400 * areas[first] * areas[second], count
    )


def write_table(path, seed=0):
    uvw, weights = tracks(seed)
    lengths = np.hypot(uvw[:, 0], uvw[:, 1])
    noise = np.random.default_rng(seed).normal(size=(2, len(uvw))) / np.sqrt(weights)
    real = RING_JY * j0(2 * np.pi * RING_RAD * lengths) + EXTENDED_JY * (lengths < 1e7)
    np.savetxt(path, np.column_stack([uvw[:, :2], real + noise[0], noise[1], weights]))
    return path
