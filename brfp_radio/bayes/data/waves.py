"""Sums of a few plane waves on a lattice, by whichever way is quicker."""

from collections.abc import Callable, Sequence
from functools import partial
from math import isqrt, pi

import finufft
import numpy as np

from brfp_radio.arrays import Complexes, Floats

ACCURACY: dict[type[np.floating], float] = {np.float32: 1e-6, np.float64: 1e-9}
# Measured costs, in multiples of one wave's value at one place. For a fast transform: of starting,
# of each node and of each wave. For a product of rows and columns: of starting, and of each wave at
# each node.
FAST_COSTS, PRODUCT_COSTS = (15_000, 4, 8), (10_000, 0.0125)

# From each wave's phase for a step of one row and of one column, and its amplitude in the middle.
Summer = Callable[[Floats, Floats, Complexes], Complexes]


def costs_of(sides: Sequence[int], n_waves: float) -> tuple[float, float]:
    """Of one sum by a fast transform, and by a product."""
    nodes = sides[0] * sides[1]
    return (
        FAST_COSTS[0] + FAST_COSTS[1] * nodes + FAST_COSTS[2] * n_waves,
        PRODUCT_COSTS[0] + n_waves * (sum(sides) / 2 + PRODUCT_COSTS[1] * nodes),
    )


def summer_for(sides: Sequence[int], n_waves: float, precision: type[np.floating]) -> Summer:
    """For sums of about so many waves each."""
    fast, product = costs_of(sides, n_waves)
    if product < fast:
        return partial(_by_product, sides, precision)
    # A finer grid needs a narrower kernel, which pays only if the waves are many.
    upsampling = 2.0 if n_waves > sides[0] * sides[1] or precision is np.float64 else 1.25
    plan = finufft.Plan(
        1, tuple(sides), eps=ACCURACY[precision], isign=1, nthreads=1, upsampfac=upsampling
    )

    def transformed(down: Floats, across: Floats, amplitudes: Complexes) -> Complexes:
        plan.setpts(down, across)
        return plan.execute(amplitudes)

    return transformed


def turned(angles: Floats, precision: type[np.floating] = np.float32) -> Floats:
    """Within half a turn of zero, where single precision is enough."""
    return (angles - 2 * pi * np.rint(angles / (2 * pi))).astype(precision, copy=False)


def _by_product(
    sides: Sequence[int],
    precision: type[np.floating],
    down: Floats,
    across: Floats,
    amplitudes: Complexes,
) -> Complexes:
    rows, columns = (_waves(*each, precision) for each in zip(sides, (down, across), strict=True))
    return (rows * amplitudes.astype(rows.dtype)) @ columns.T


def _waves(side: int, steps: Floats, precision: type[np.floating]) -> Complexes:
    """Shape (side, waves). Each is the product of two short tables, which spares most sines."""
    stride = isqrt(side)
    places = np.append(np.arange(stride), np.arange(0, side, stride) - side // 2)
    angles = turned(np.outer(places, steps), precision)
    tables = np.empty(angles.shape, np.result_type(precision, np.complex64))
    tables.real, tables.imag = np.cos(angles), np.sin(angles)
    return (tables[stride:, None] * tables[:stride]).reshape(-1, len(steps))[:side]
