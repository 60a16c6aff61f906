"""A Gaussian over a signal and its spectrum: what priors and posteriors have in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs.kernels import Kernel
from brfp_radio.pairs.marginals import Band, Draws, Spread, gaussian_band, power_band

logger = logging.getLogger(__name__)

Part = Literal["signal", "real", "imag"]
Seed = int | np.random.Generator | None


@dataclass(frozen=True, kw_only=True)
class KernelFit:
    """The model behind a prior or a posterior.

    Attributes
    ----------
    kernel : Kernel
        With every parameter filled in.
    mean : float or None
        The prior's constant mean; None if the mean was given as a function or an array.
    noise : tuple
        For each observation in order, its trained standard deviation, or None if it was given.
    log_evidence : float or None
        log p(observations). None for a prior, and for an image too large to factor.
    """

    kernel: Kernel
    mean: float | None
    noise: tuple[float | None, ...] = ()
    log_evidence: float | None = None


class Pair(ABC):
    """A prior or a posterior. Its parts are "signal", and the spectrum's "real" and "imag".

    Attributes
    ----------
    mean : ndarray
        The signal's mean.
    fit : Fit
        The kernel, the prior mean, the trained noise and the evidence.
    """

    mean: Floats
    fit: KernelFit

    @property
    @abstractmethod
    def std(self) -> Floats:
        """The signal's standard deviation."""

    @property
    @abstractmethod
    def spectrum(self) -> Complexes:
        """The spectrum's mean, which is the transform of `mean`."""

    @property
    @abstractmethod
    def _spread(self) -> Spread: ...

    @abstractmethod
    def draws(self, count: int = 1, seed: Seed = None) -> Draws:
        """Random signals, each with its spectrum."""

    @property
    def real_std(self) -> Floats:
        """The standard deviation of the spectrum's real part."""
        return deviation(self._spread.real)

    @property
    def imag_std(self) -> Floats:
        """The standard deviation of the spectrum's imaginary part."""
        return deviation(self._spread.imag)

    def band(self, part: Part = "signal", level: float = 0.95) -> Band:
        """A part's mean, and the interval that holds `level` of it at each point."""
        if checked(part) == "signal":
            return gaussian_band(self.mean, self.std, level)
        std = self.real_std if part == "real" else self.imag_std
        return gaussian_band(getattr(self.spectrum, part), std, level)

    def power(self, level: float = 0.95) -> Band:
        """The mean of the power spectrum |X|², and its credible interval at each frequency."""
        return power_band(self.spectrum, self._spread, level)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.mean.shape}: {self.fit.kernel}>"


def deviation(variance: Floats) -> Floats:
    """The square root of a variance that rounding may have pushed below zero."""
    return np.sqrt(np.maximum(variance, 0))


def checked(part: Part) -> Part:
    if part not in ("signal", "real", "imag"):
        raise InputError(f'a part is "signal", "real" or "imag", got {part!r}')
    return part


def candidates(kernel: Kernel | Sequence[Kernel]) -> list[Kernel]:
    """The one kernel, or the several to choose among."""
    kernels = list(kernel) if isinstance(kernel, list | tuple) else [kernel]
    valid = [each for each in kernels if isinstance(each, Kernel)]
    if not kernels or len(valid) < len(kernels):
        raise InputError(f"kernel must be one such as SquaredExponential(), got {kernel!r}")
    return valid


def constant_of(mean: Any) -> float | None:
    """A prior mean's value, if it is one number."""
    return None if callable(mean) or np.ndim(mean) else float(mean)


def trained_noise(unknown: Sequence[bool], noises: Floats) -> tuple[float | None, ...]:
    """`noises`, each in the place of the observation that it belongs to."""
    trained = iter(noises.tolist())
    return tuple(next(trained) if each else None for each in unknown)


def warn_if_mean_is_unseen(level: Floats) -> None:
    """`level` is what a constant signal would add to each observed value."""
    if not level.any():
        logger.warning(
            "The observations do not measure the signal's average, so the prior mean is zero, and "
            "the error bars trust that. Give `mean`, or observe zero frequency."
        )
