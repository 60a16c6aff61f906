"""What a prior or a posterior says of each point on its own."""

from dataclasses import dataclass
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.pairs.checks import probability

# Each frequency's power is evaluated at this many evenly spread points of its distribution.
POWER_NODES = 2584
# Entries of a temporary array, which bounds memory.
BLOCK = 2_000_000


class Band(NamedTuple):
    """A mean, and the central credible interval at each point."""

    mean: Floats
    low: Floats
    high: Floats


class Draws(NamedTuple):
    """Joint draws along the first axis: each spectrum is the transform of its signal."""

    signal: Floats
    spectrum: Complexes


@dataclass(frozen=True, kw_only=True, eq=False)
class Spread:
    """The variances of a spectrum's real and imaginary parts, and their covariance."""

    real: Floats
    imag: Floats
    cross: Floats


def gaussian_band(mean: Floats, std: Floats, level: float) -> Band:
    reach = ndtri((1 + probability(level)) / 2) * std
    return Band(mean, mean - reach, mean + reach)


def power_band(spectrum: Complexes, spread: Spread, level: float) -> Band:
    """|X|² for a Gaussian X. The mean is exact; the interval is that of infinitely many draws."""
    tail = (1 - probability(level)) / 2
    # Turn each X so that its parts are independent.
    half, middle = (spread.real - spread.imag) / 2, (spread.real + spread.imag) / 2
    turned = (spectrum * np.exp(-0.5j * np.arctan2(spread.cross, half))).reshape(-1, 1)
    excess = np.hypot(half, spread.cross)
    wide, narrow = (np.sqrt(np.maximum(middle + e, 0)).reshape(-1, 1) for e in (excess, -excess))
    # A sunflower spiral samples the standard normal plane far more evenly than random draws do.
    order = np.arange(POWER_NODES)
    nodes = np.sqrt(-2 * np.log((order + 0.5) / POWER_NODES)) * np.exp(
        1j * pi * (3 - sqrt(5)) * order
    )
    ranks = [int(tail * POWER_NODES), POWER_NODES - 1 - int(tail * POWER_NODES)]
    limits = np.empty((len(turned), 2))
    for rows in blocks(len(turned), POWER_NODES):
        power = (turned[rows].real + wide[rows] * nodes.real) ** 2
        power += (turned[rows].imag + narrow[rows] * nodes.imag) ** 2
        limits[rows] = np.sort(power, axis=1)[:, ranks]
    low, high = limits.T.reshape(2, *spectrum.shape)
    return Band(np.abs(spectrum) ** 2 + 2 * np.maximum(middle, 0), low, high)


def blocks(count: int, width: int) -> list[slice]:
    """Slices over `count` rows of `width` entries, each small enough for a temporary array."""
    step = max(BLOCK // width, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
