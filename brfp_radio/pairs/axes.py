"""The times on which a signal is reconstructed, and the transform that defines its spectrum."""

from math import pi, sqrt

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError

# Time and memory grow as the cube and the square of this.
MAX_POINTS = 4096
# Times within this share of a step of an even lattice, as rounded ones are, lie on it.
LATTICE_TOLERANCE = 0.02


def fourier_rows(times: Floats, frequencies: Floats) -> Complexes:
    """The rows of X(f) = N^(−1/2) Σ x(tₙ) exp(−2πi f (tₙ − t₀)), one for each frequency."""
    turns = np.outer(frequencies, times - times[0])
    return np.exp(-2j * pi * (turns - np.round(turns))) / sqrt(len(times))


def dft_frequencies(times: Floats) -> Floats:
    """The frequencies of `numpy.fft.fft`, for the mean step of `times`."""
    return np.fft.fftfreq(len(times), np.ptp(times) / max(len(times) - 1, 1) or 1.0)


def covering_times(observed: Floats) -> Floats:
    """Even times from the first observed to the last: the observations' own lattice, if any."""
    distinct = np.unique(observed)
    if len(distinct) < 2:
        raise InputError("the samples are all at one time: give at least two different times")
    gaps = np.diff(distinct)
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    places = np.concatenate([[0], np.cumsum(np.round(gaps / step))])
    step = np.ptp(distinct) / places[-1]
    on_lattice = np.abs((distinct - distinct[0]) / step - places).max() < LATTICE_TOLERANCE
    if on_lattice and places[-1] < MAX_POINTS:
        return np.linspace(distinct[0], distinct[-1], int(places[-1]) + 1)
    return np.linspace(distinct[0], distinct[-1], np.clip(4 * len(distinct), 256, MAX_POINTS))


def snapped(observed: Floats, times: Floats) -> Floats:
    """`observed`, with those that differ from one of `times` by rounding alone made equal to it."""
    ordered = np.sort(times)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, observed)]
    rounding = 1e-12 * np.ptp(times) + 4 * np.spacing(np.abs(times).max())
    return np.where(np.abs(observed - nearest) <= rounding, nearest, observed)


def check_length(count: int, what: str) -> None:
    """Refuse a problem that would exhaust time or memory."""
    if count > MAX_POINTS:
        raise InputError(
            f"{count:,} {what} are too many: the limit is {MAX_POINTS:,}. "
            "Take a shorter stretch, or average neighbours"
        )
