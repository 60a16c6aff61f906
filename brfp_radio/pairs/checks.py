"""Turning what a user passes into arrays that the method can trust."""

import numpy as np
from numpy.typing import ArrayLike

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError


def numbers(given: ArrayLike, name: str, kind: type = float) -> np.ndarray:
    """A copy of `given` as an array of `kind`, float or complex; masked entries are NaN."""
    try:
        array: np.ndarray = np.ma.asarray(given)
        if array.dtype.kind in "mM":
            raise ValueError("convert dates and durations to a unit of your choice")
        if kind is float and array.dtype.kind == "c":
            raise ValueError("only a spectrum may be complex")
        return np.array(np.ma.filled(array.astype(kind), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def finite(given: ArrayLike, name: str, kind: type = float) -> np.ndarray:
    """As `numbers`, with no NaN or infinity."""
    array = numbers(given, name, kind)
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        where = ", ".join(map(str, bad[0]))
        raise InputError(
            f"{name} must be finite, but there is a NaN or infinity at index {where} "
            f"({len(bad)} in all): leave those entries out"
        )
    return array


def vector(given: ArrayLike, name: str, kind: type = float) -> np.ndarray:
    """As `finite`, with one axis and at least one entry."""
    array = np.atleast_1d(finite(given, name, kind))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a list of one or more numbers, got shape {array.shape}")
    return array


def deviations(noise: ArrayLike, count: int) -> Floats:
    """A standard deviation for each of `count` values, from one or from that many."""
    std = finite(noise, "noise")
    if std.shape not in ((), (count,)):
        raise InputError(
            f"noise must be one standard deviation, or one for each of the {count} values, "
            f"got shape {std.shape}"
        )
    if (std < 0).any():
        raise InputError(f"noise is a standard deviation and cannot be negative, got {std.min():g}")
    return np.broadcast_to(std, count)


def probability(level: float) -> float:
    """The share of the posterior that a credible band holds."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, got {level!r}")
    return level


def positive_count(count: int, name: str) -> int:
    """A whole number of one or more."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of one or more, got {count!r}")
    return int(count)
