"""The prior and the posterior of a signal and its spectrum."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs import checks
from brfp_radio.pairs.axes import check_length, covering_times, dft_frequencies, fourier_rows
from brfp_radio.pairs.evidence import Evidence, refusing_singular
from brfp_radio.pairs.kernels import Kernel, SquaredExponential
from brfp_radio.pairs.marginals import Draws, Spread, blocks
from brfp_radio.pairs.pair import (
    KernelFit,
    Pair,
    Part,
    Seed,
    candidates,
    checked,
    constant_of,
    deviation,
    trained_noise,
    warn_if_mean_is_unseen,
)
from brfp_radio.pairs.series.assembly import assemble, has_unknown_noise
from brfp_radio.pairs.series.design import prior_covariance
from brfp_radio.pairs.series.observations import Observed, Samples, SpectrumSamples
from brfp_radio.pairs.training import train

Mean = ArrayLike | Callable[[Floats], ArrayLike]
# A longer series trains on this many of its samples; the posterior uses all.
TRAINING_SIZE = 2000


class FourierPair(Pair):
    """A Gaussian over a signal at `times` and its spectrum at `frequencies`.

    The spectrum is X(f) = N^(−1/2) Σ x(tₙ) exp(−2πi f (tₙ − t₀)) over the N times. For even times
    and the default frequencies, that is `numpy.fft.fft(x, norm="ortho")`.
    """

    def __init__(
        self, times: Floats, frequencies: Floats, fit: KernelFit, mean: Floats, explained: Floats
    ) -> None:
        self.times, self.frequencies, self.fit, self.mean = times, frequencies, fit, mean
        # The covariance is the prior's less explainedᵀ explained.
        self._explained = explained

    @cached_property
    def std(self) -> Floats:
        variance = prior_covariance(self.fit.kernel, np.zeros(1))
        return deviation(variance - np.einsum("ij,ij->j", self._explained, self._explained))

    @cached_property
    def spectrum(self) -> Complexes:
        return self._transform(self.mean)

    def covariance(self, first: Part = "signal", second: Part | None = None) -> Floats:
        """A block of the joint covariance: `first` down the rows, `second` (or it again) across."""
        return self._project(first, self._project(second or first, self._covariance).T).copy()

    def draws(self, count: int = 1, seed: Seed = None) -> Draws:
        shape = checks.positive_count(count, "count"), len(self._root)
        signal = self.mean + np.random.default_rng(seed).standard_normal(shape) @ self._root
        return Draws(signal, self._transform(signal))

    def demeaned(self) -> "FourierPair":
        """The same, less the average of `mean`, which would tower over the rest of the spectrum."""
        mean = self.mean - self.mean.mean()
        return FourierPair(self.times, self.frequencies, self.fit, mean, self._explained)

    @cached_property
    def _covariance(self) -> Floats:
        covariance = prior_covariance(self.fit.kernel, self.times[:, None] - self.times)
        covariance -= self._explained.T @ self._explained
        return covariance

    @cached_property
    def _root(self) -> Floats:
        """R with Rᵀ R the covariance, by a pivoted Cholesky factor, which allows any rank."""
        rounding = 1e-13 * float(self.fit.kernel(0))
        factor, order, rank, _ = lapack.dpstrf(self._covariance, tol=rounding)
        return np.triu(factor[:rank])[:, np.argsort(order)]

    @cached_property
    def _spread(self) -> Spread:
        moments = np.empty((3, len(self.frequencies)))
        for rows in blocks(len(self.frequencies), len(self.times)):
            waves = fourier_rows(self.times, self.frequencies[rows])
            real, imag = waves.real.copy(), waves.imag.copy()
            with_real, with_imag = real @ self._covariance, imag @ self._covariance
            pairs = (with_real, real), (with_imag, imag), (with_real, imag)
            moments[:, rows] = [np.vecdot(*each) for each in pairs]
        return Spread(real=moments[0], imag=moments[1], cross=moments[2])

    def _transform(self, signals: Floats) -> Complexes:
        pieces = blocks(len(self.frequencies), len(self.times))
        return np.concatenate(
            [signals @ fourier_rows(self.times, self.frequencies[rows]).T for rows in pieces], -1
        )

    def _project(self, part: Part, signals: Floats) -> Floats:
        """A part of each column of `signals`."""
        return signals if checked(part) == "signal" else getattr(self._transform(signals.T), part).T


def prior(
    times: ArrayLike, kernel: Kernel, *, frequencies: ArrayLike | None = None, mean: Mean = 0.0
) -> FourierPair:
    """The prior of a signal and its spectrum, for a kernel with all its parameters given.

    The arguments are those of `reconstruct`.
    """
    grid, (kernel,) = _checked_times(times), candidates([kernel])
    kernel(0)  # Raises now, not at first use, if a parameter is missing.
    level = _mean_function(mean, grid)(grid)
    fit = KernelFit(kernel=kernel, mean=constant_of(mean))
    return FourierPair(grid, _frequencies(frequencies, grid), fit, level, np.empty((0, len(grid))))


def reconstruct(
    *observations: Samples | SpectrumSamples,
    kernel: Kernel | Sequence[Kernel] = SquaredExponential(),  # noqa: B008  (frozen)
    times: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    mean: Mean | None = None,
) -> FourierPair:
    """The posterior of a signal and its spectrum, given observations of either or both.

    Whatever is left unset, of the kernel's parameters, the noise and the mean, is first trained by
    the evidence.

    Parameters
    ----------
    observations : Samples or SpectrumSamples
    kernel : Kernel, or a list of them
        From a list, the one that the data favour is taken.
    times : array, optional
        Where the signal is wanted. They also define the spectrum (see `FourierPair`), so
        `SpectrumSamples` need them. By default, even times that span the samples.
    frequencies : array, optional
        Where the spectrum is wanted, in cycles per unit of time. By default, `numpy.fft.fftfreq`'s.
    mean : float, array or function of time, optional
        The prior mean; an array is at `times`, and linear between. By default, a trained constant.
    """
    kernels = candidates(kernel)
    _check_observations(observations)
    grid = _default_times(observations) if times is None else _checked_times(times)
    wanted = _frequencies(frequencies, grid)
    given_mean = None if mean is None else _mean_function(mean, grid)
    design, log_scale = assemble(observations, grid, given_mean)
    if mean is None:
        warn_if_mean_is_unseen(design.readings.level)
    model = train(design, kernels, TRAINING_SIZE)
    with refusing_singular():
        evidence = Evidence(design, model)
    fit = KernelFit(
        kernel=model.kernel,
        mean=evidence.level if mean is None else constant_of(mean),
        noise=trained_noise([has_unknown_noise(each) for each in observations], model.noises),
        log_evidence=evidence.log + log_scale,
    )
    cross = design.cross_covariance(model.kernel, grid)
    level = evidence.level if given_mean is None else given_mean(grid)
    return FourierPair(grid, wanted, fit, level + evidence.weights @ cross, evidence.whiten(cross))


def _check_observations(observations: Sequence[object]) -> None:
    valid = [each for each in observations if isinstance(each, Observed)]
    if not observations or len(valid) < len(observations):
        got = ", ".join(type(each).__name__ for each in observations) or "nothing"
        raise InputError(f"give one or more Samples or SpectrumSamples, got {got}")
    count = sum(max(len(each.values), len(each._positions)) for each in valid)
    check_length(count, "observations")


def _default_times(observations: Sequence[Observed]) -> Floats:
    if not all(isinstance(each, Samples) for each in observations):
        raise InputError("SpectrumSamples need `times`: those of the signal that was transformed")
    return covering_times(np.concatenate([each._positions for each in observations]))


def _checked_times(times: ArrayLike) -> Floats:
    grid = checks.vector(times, "times")
    check_length(len(grid), "times")
    return grid


def _frequencies(frequencies: ArrayLike | None, times: Floats) -> Floats:
    if frequencies is None:
        return dft_frequencies(times)
    return checks.vector(frequencies, "frequencies")


def _mean_function(mean: Mean, grid: Floats) -> Callable[[Floats], Floats]:
    def values_at(times: Floats, given: ArrayLike) -> Floats:
        level = checks.finite(given, "mean")
        if level.shape not in ((), times.shape):
            raise InputError(
                f"mean must be one number, or one for each of the {len(times)} times, "
                f"got shape {level.shape}"
            )
        return np.full(times.shape, level)

    if callable(mean):
        return lambda times: values_at(times, mean(times))
    order, level = np.argsort(grid), values_at(grid, mean)
    return lambda times: np.interp(times, grid[order], level[order])
