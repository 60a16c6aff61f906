"""The spectral estimators that the paper compares with. Only a result's shape matters."""

from math import log, pi, sqrt

import numpy as np
from astropy.timeseries import LombScargle
from scipy import fft, linalg, signal

from brfp_radio.arrays import Floats, Ints
from brfp_radio.pairs import Kernel

WELCH_WINDOW = 384
AUTOREGRESSIVE_ORDER = 400
LASSO_STEPS = 500


def periodogram(values: Floats) -> Floats:
    """|X|² at the frequencies of `rfftfreq`."""
    return np.abs(fft.rfft(values, norm="ortho")) ** 2


def lomb_scargle(times: Floats, values: Floats, frequencies: Floats) -> Floats:
    """In the units of the samples' own periodogram."""
    return LombScargle(times, values, normalization="psd").power(frequencies, method="cython")


def welch(values: Floats) -> Floats:
    """At the frequencies of `rfftfreq`."""
    return signal.welch(values, window="hann", nperseg=WELCH_WINDOW, noverlap=0, nfft=len(values))[
        1
    ]


def yule_walker(values: Floats, order: int = AUTOREGRESSIVE_ORDER) -> Floats:
    """The spectrum of a fitted autoregressive model, at the frequencies of `rfftfreq`."""
    centred, count = values - values.mean(), len(values)
    lagged = signal.correlate(centred, centred)[count - 1 : count + order] / count
    coefficients = linalg.solve_toeplitz(lagged[:-1], lagged[1:])
    innovation = lagged[0] - coefficients @ lagged[1:]
    return innovation / np.abs(fft.rfft([1, *-coefficients], count)) ** 2


def bgls(times: Floats, values: Floats, noise: float, frequencies: Floats) -> Floats:
    """log p(frequency) for a sinusoid and an offset with flat priors, less its least value.

    The probability itself is a single spike, which would lose to anything as a spectrum.
    """
    phases = 2 * pi * np.outer(frequencies, times)
    design = np.stack([np.cos(phases), np.sin(phases), np.ones_like(phases)], axis=1) / noise
    normal, pull = design @ design.mT, design @ values / noise
    # Few samples can alias a sinusoid onto the offset, which leaves `normal` singular.
    normal += 1e-9 * len(times) / noise**2 * np.eye(3)
    explained = np.vecdot(pull, np.linalg.solve(normal, pull[..., None])[..., 0])
    log_probability = (explained - np.linalg.slogdet(normal)[1]) / 2
    # One is added, since no frequency of a spectrum may have a power of zero.
    return log_probability - log_probability.min() + 1


def cs_dct(indices: Ints, values: Floats, noise: float, count: int) -> Floats:
    """`count` samples from a few, by the lasso in a cosine basis, solved by FISTA."""

    def correlations(residual: Floats) -> Floats:
        return fft.dct(np.bincount(indices, residual, count), norm="ortho")

    # The universal threshold, held low enough for the strongest cosines to enter.
    universal = noise * sqrt(2 * log(count) * len(indices) / count)
    threshold = min(universal, np.abs(correlations(values)).max() / 2)
    coefficients = ahead = np.zeros(count)
    for step in range(LASSO_STEPS):
        moved = ahead + correlations(values - fft.idct(ahead, norm="ortho")[indices])
        shrunk = moved - np.clip(moved, -threshold, threshold)
        coefficients, ahead = shrunk, shrunk + step / (step + 3) * (shrunk - coefficients)
    return fft.idct(coefficients, norm="ortho")


def bnse(indices: Ints, values: Floats, noise: float, kernel: Kernel, count: int) -> Floats:
    """The mean power of a Gaussian process's posterior under a Gaussian window.

    The window's σ is half the record of `count` samples, and it ends with the record, as the truth
    does. The result is at the frequencies of `rfftfreq(count)`.
    """
    window = signal.windows.gaussian(count, count / 2)
    by_lag = kernel(np.arange(count))
    cross = linalg.toeplitz(by_lag)[indices]
    root = linalg.cholesky(cross[:, indices] + noise**2 * np.eye(len(indices)), lower=True)
    whitened = linalg.solve_triangular(root, fft.rfft(cross * window), lower=True)
    mean = linalg.solve_triangular(root, values, lower=True) @ whitened
    overlap = by_lag * signal.correlate(window, window)[count - 1 :]
    prior_power = 2 * fft.rfft(overlap).real - overlap[0]
    return np.abs(mean) ** 2 + np.maximum(prior_power - np.sum(np.abs(whitened) ** 2, axis=0), 0)
