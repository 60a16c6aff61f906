"""Stationary covariance functions, and their sums and products.

A parameter that is given stays fixed; one left as None is trained. In each formula d is the lag.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import isfinite, pi, sqrt
from numbers import Real
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError

# A kernel without sums, and where its parameters stand among those of the whole kernel.
Term = tuple["Kernel", tuple[int, ...]]


class Kernel(ABC):
    """The covariance of a signal with itself at a lag. Kernels combine with `+` and `*`."""

    def __call__(self, lag: ArrayLike) -> Floats:
        """The covariance at each lag."""
        unset = [name for name, value in self.parameters() if value is None]
        if unset:
            raise InputError(f"{self} has no {', '.join(unset)}: give a value, or train it on data")
        return self._at(np.abs(np.asarray(lag, dtype=float)))

    def __add__(self, other: "Kernel") -> "Kernel":
        return KernelSum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel") -> "Kernel":
        return KernelProduct(self, other) if isinstance(other, Kernel) else NotImplemented

    @abstractmethod
    def parameters(self) -> list[tuple[str, float | None]]:
        """The name and value of each parameter that can be trained."""

    @abstractmethod
    def _with(self, values: Sequence[float]) -> Self:
        """The same kernel with these parameters."""

    @abstractmethod
    def _at(self, d: Floats) -> Floats:
        """The covariance at lags that are not negative."""

    @abstractmethod
    def _gradients(self, d: Floats) -> list[Floats]:
        """The covariance's derivative by the logarithm of each parameter."""

    @abstractmethod
    def _terms(self) -> list[Term]:
        """The kernel multiplied out into a sum."""

    def _gaussian_length(self) -> float | None:
        """Return the length of the squared exponential that this kernel equals, if there is one."""
        return None


@dataclass(frozen=True, kw_only=True, repr=False)
class _Basic(Kernel):
    """σ² times a correlation."""

    _trained: ClassVar[tuple[str, ...]]
    sigma: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.parameters():
            if value is not None and not (
                isinstance(value, Real) and isfinite(value) and value > 0
            ):
                raise InputError(f"a kernel's {name} must be a positive number, got {value!r}")

    def __repr__(self) -> str:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        given = [f"{name}={value:.6g}" for name, value in values.items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"

    def parameters(self) -> list[tuple[str, float | None]]:
        return [(name, getattr(self, name)) for name in self._trained]

    def _with(self, values: Sequence[float]) -> Self:
        return replace(self, **dict(zip(self._trained, map(float, values), strict=True)))

    def _values(self) -> list[float]:
        return [getattr(self, name) for name in self._trained]

    def _at(self, d: Floats) -> Floats:
        sigma, *shape = self._values()
        return sigma**2 * self._correlation(d, shape)

    def _gradients(self, d: Floats) -> list[Floats]:
        covariance = self._at(d)
        slopes = self._log_slopes(d, self._values()[1:])
        return [2 * covariance, *(covariance * slope for slope in slopes)]

    def _terms(self) -> list[Term]:
        return [(self, tuple(range(len(self._trained))))]

    @abstractmethod
    def _correlation(self, d: Floats, shape: list[float]) -> Floats:
        """The correlation, given the parameters after σ."""

    @abstractmethod
    def _log_slopes(self, d: Floats, shape: list[float]) -> list[Floats]:
        """d log correlation / d log parameter, for each of them."""


@dataclass(frozen=True, kw_only=True, repr=False)
class SquaredExponential(_Basic):
    """σ² exp(−d² / 2 length²): a very smooth signal. The paper's α is 1 / (2 length²)."""

    _trained = ("sigma", "length")
    length: float | None = None

    def _correlation(self, d: Floats, shape: list[float]) -> Floats:
        return _decay(0.5 * (d / shape[0]) ** 2)

    def _log_slopes(self, d: Floats, shape: list[float]) -> list[Floats]:
        return [(d / shape[0]) ** 2]

    def _gaussian_length(self) -> float | None:
        return self.length


@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(_Basic):
    """σ² p(r) exp(−r), with r = √(2ν) d / length: a rougher signal.

    p is 1, 1 + r or 1 + r + r²/3 for ν = 0.5, 1.5 or 2.5. ν is never trained.
    """

    _trained = ("sigma", "length")
    _polynomials: ClassVar = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}
    length: float | None = None
    nu: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in self._polynomials:
            raise InputError(f"a Matérn kernel's nu must be 0.5, 1.5 or 2.5, got {self.nu!r}")

    def _correlation(self, d: Floats, shape: list[float]) -> Floats:
        r = sqrt(2 * self.nu) * d / shape[0]
        return np.polyval(self._polynomials[self.nu], r) * _decay(r)

    def _log_slopes(self, d: Floats, shape: list[float]) -> list[Floats]:
        r, p = sqrt(2 * self.nu) * d / shape[0], self._polynomials[self.nu]
        return [r * (1 - np.polyval(np.polyder(p), r) / np.polyval(p, r))]


@dataclass(frozen=True, kw_only=True, repr=False)
class Periodic(_Basic):
    """σ² exp(−2 sin²(π d / period) / smoothness²): a signal that repeats exactly.

    A smoothness above one is close to a sinusoid; a smaller one has more harmonics.
    The paper's α is 2 / smoothness², and its β is π / period.
    """

    _trained = ("sigma", "period", "smoothness")
    period: float | None = None
    smoothness: float | None = None

    def _correlation(self, d: Floats, shape: list[float]) -> Floats:
        return _decay(_cycle(d, *shape))

    def _log_slopes(self, d: Floats, shape: list[float]) -> list[Floats]:
        return _cycle_slopes(d, *shape)


@dataclass(frozen=True, kw_only=True, repr=False)
class QuasiPeriodic(_Basic):
    """The periodic kernel times exp(−d² / 2 length²): a cycle whose shape drifts."""

    _trained = ("sigma", "period", "smoothness", "length")
    period: float | None = None
    smoothness: float | None = None
    length: float | None = None

    def _correlation(self, d: Floats, shape: list[float]) -> Floats:
        return _decay(_cycle(d, *shape[:2]) + 0.5 * (d / shape[2]) ** 2)

    def _log_slopes(self, d: Floats, shape: list[float]) -> list[Floats]:
        return [*_cycle_slopes(d, *shape[:2]), (d / shape[2]) ** 2]


def _decay(exponent: Floats) -> Floats:
    # Far below rounding, go straight to zero: subnormal numbers slow linear algebra tenfold.
    return np.exp(-np.minimum(exponent, 60.0)) * (exponent < 60.0)


def _cycle(d: Floats, period: float, smoothness: float) -> Floats:
    return 2 * (np.sin(pi / period * d) / smoothness) ** 2


def _cycle_slopes(d: Floats, period: float, smoothness: float) -> list[Floats]:
    phase = 2 * pi / period * d
    return [phase * np.sin(phase) / smoothness**2, 2 * _cycle(d, period, smoothness)]


@dataclass(frozen=True, repr=False)
class _Combination(Kernel):
    left: Kernel
    right: Kernel

    def parameters(self) -> list[tuple[str, float | None]]:
        return self.left.parameters() + self.right.parameters()

    def _with(self, values: Sequence[float]) -> Self:
        split = len(self.left.parameters())
        return type(self)(self.left._with(values[:split]), self.right._with(values[split:]))

    def _right_terms(self) -> list[Term]:
        shift = len(self.left.parameters())
        return [(term, tuple(i + shift for i in places)) for term, places in self.right._terms()]


class KernelSum(_Combination):
    """`left + right`: two independent signals, added."""

    def __repr__(self) -> str:
        return f"{self.left} + {self.right}"

    def _at(self, d: Floats) -> Floats:
        return self.left._at(d) + self.right._at(d)

    def _gradients(self, d: Floats) -> list[Floats]:
        return self.left._gradients(d) + self.right._gradients(d)

    def _terms(self) -> list[Term]:
        return self.left._terms() + self._right_terms()


class KernelProduct(_Combination):
    """`left * right`: one signal, modulated by another."""

    def __repr__(self) -> str:
        factors = (self.left, self.right)
        return " * ".join(
            f"({each})" if isinstance(each, KernelSum) else str(each) for each in factors
        )

    def _at(self, d: Floats) -> Floats:
        return self.left._at(d) * self.right._at(d)

    def _gradients(self, d: Floats) -> list[Floats]:
        left, right = self.left._at(d), self.right._at(d)
        by_left = (each * right for each in self.left._gradients(d))
        return [*by_left, *(left * each for each in self.right._gradients(d))]

    def _terms(self) -> list[Term]:
        return [(a * b, i + j) for a, i in self.left._terms() for b, j in self._right_terms()]

    def _gaussian_length(self) -> float | None:
        left, right = self.left._gaussian_length(), self.right._gaussian_length()
        return (left**-2 + right**-2) ** -0.5 if left and right else None
