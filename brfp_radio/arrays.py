"""Short names for the array types in our signatures, sums by group, and a hash."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sums_by(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each group, for groups numbered from 0; at least `count` of them."""
    return np.bincount(group, values, count).astype(float, copy=False)


def scramble(first: Ints | Floats, second: Ints | Floats) -> Ints:
    """A well-mixed 64-bit hash of two arrays of whole numbers (SplitMix64's constants)."""
    bits = first.astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits += second.astype(np.int64).view(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return (bits ^ (bits >> np.uint64(31))).view(np.int64)
