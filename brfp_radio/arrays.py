"""Short names for the array types in our signatures, and sums by group."""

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
