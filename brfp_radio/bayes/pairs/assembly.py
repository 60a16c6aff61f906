"""From a user's observations of a signal to one linear system with independent noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from brfp_radio.arrays import Floats
from brfp_radio.bayes.pairs.axes import fourier_rows, snapped
from brfp_radio.bayes.pairs.evidence import Readings
from brfp_radio.bayes.pairs.observations import Observed, Samples
from brfp_radio.bayes.pairs.series_design import SeriesDesign
from brfp_radio.errors import InputError

# Noiseless rows of A this close to dependent are redundant, and their values must agree as well.
REDUNDANT = 1e-6


def has_unknown_noise(observed: Observed) -> bool:
    return observed.noise is None and observed._noise_root is None


def assemble(
    observations: Sequence[Observed], times: Floats, mean: Callable[[Floats], Floats] | None
) -> tuple[SeriesDesign, float]:
    """The design, and what rewriting the values adds to their log evidence.

    `times` define the spectrum. With no `mean`, a constant is left to be trained.
    """
    unknown = [i for i, each in enumerate(observations) if has_unknown_noise(each)]
    parts = [
        _part(each, times, shares=np.equal(unknown, i).astype(float))
        for i, each in enumerate(observations)
    ]
    design, log_scale = _without_redundancy(_merged([part for part, _ in parts]))
    readings = design.readings
    if not len(readings) or not design.gain:
        raise InputError("the observations do not depend on the signal: their matrix is zero")
    if mean is None:
        level = design.apply(np.ones(len(design.times)))
        # A spectrum away from zero frequency barely feels a constant: fitted, it would run wild.
        if level @ level >= design.gain / 2:
            readings = replace(readings, level=level)
    else:
        readings = replace(readings, values=readings.values - design.apply(mean(design.times)))
    return replace(design, readings=readings), log_scale + sum(scale for _, scale in parts)


def _part(observed: Observed, times: Floats, shares: Floats) -> tuple[SeriesDesign, float]:
    """One observation's real rows, with correlated noise whitened."""
    rows, values, log_scale = observed.matrix, observed.values, 0.0
    if isinstance(observed, Samples):
        times = snapped(observed.times, times)
    else:
        transform = fourier_rows(times, observed._positions)
        rows = transform if rows is None else rows @ transform
    variance = np.zeros(len(values)) if observed.noise is None else observed.noise**2
    if observed._noise_root is not None:
        # Keep the values' own units, so that they stay comparable with other observations.
        unit = observed._noise_root.diagonal().mean()
        root = observed._noise_root / unit
        rows = solve_triangular(root, np.eye(len(values)) if rows is None else rows, lower=True)
        values, variance = solve_triangular(root, values, lower=True), variance + unit**2
        log_scale = -np.log(root.diagonal()).sum()
    if rows is not None and np.iscomplexobj(rows):
        rows, values = (np.concatenate([each.real, each.imag]) for each in (rows, values))
        variance, log_scale = np.tile(variance, 2), 2 * log_scale
    readings = Readings(
        values=values,
        level=np.zeros(len(values)),
        variance=variance,
        shares=np.tile(shares, (len(values), 1)),
    )
    design = SeriesDesign(
        sample_times=times if rows is None else times[:0],
        mixed_times=times[:0] if rows is None else times,
        mixtures=np.empty((0, 0)) if rows is None else rows,
        readings=readings,
    )
    return design, log_scale


def _merged(parts: list[SeriesDesign]) -> SeriesDesign:
    parts = sorted(parts, key=lambda part: len(part.mixtures) > 0)
    mixed_times = np.unique(np.concatenate([part.mixed_times for part in parts]))
    blocks = [np.zeros((len(part.mixtures), len(mixed_times))) for part in parts]
    for block, part in zip(blocks, parts, strict=True):
        if block.size:
            np.add.at(block.T, np.searchsorted(mixed_times, part.mixed_times), part.mixtures.T)
    return SeriesDesign(
        sample_times=np.concatenate([part.sample_times for part in parts]),
        mixed_times=mixed_times,
        mixtures=np.concatenate(blocks),
        readings=Readings.joined([part.readings for part in parts]),
    )


def _without_redundancy(design: SeriesDesign) -> tuple[SeriesDesign, float]:
    """Reduce the noiseless rows to independent ones, which keeps the system invertible."""
    readings, n_samples = design.readings, len(design.sample_times)
    exact = readings.is_exact
    if not exact.any():
        return design, 0.0
    tolerance = 10 * REDUNDANT * np.linalg.norm(readings.values[exact])
    exact_samples = np.flatnonzero(exact[:n_samples])
    known_times, first = _distinct(
        design.sample_times[exact_samples], readings.values[exact_samples]
    )
    samples = np.union1d(np.flatnonzero(~exact[:n_samples]), exact_samples[first])

    # Take what the noiseless samples fix out of the noiseless mixtures.
    rows = design.mixtures[exact[n_samples:]]
    _, columns, known = np.intersect1d(design.mixed_times, known_times, return_indices=True)
    values = readings.values[n_samples:][exact[n_samples:]]
    values = values - rows[:, columns] @ readings.values[exact_samples[first][known]]
    floor = REDUNDANT * np.linalg.norm(rows, axis=1).max(initial=0)
    rows[:, columns] = 0
    left, strength, right = np.linalg.svd(rows, full_matrices=False)
    left, right, strength = (
        left[:, strength > floor],
        right[strength > floor],
        strength[strength > floor],
    )
    if np.linalg.norm(values - left @ (left.T @ values)) > tolerance:
        raise InputError(
            "the noiseless observations contradict one another (for a real signal, X(−f) is the "
            "conjugate of X(f), and X(0) is real): correct them, or give them a noise"
        )
    zeros = np.zeros(len(strength))
    independent = Readings(
        values=left.T @ values / strength,
        level=zeros,
        variance=zeros,
        shares=np.zeros((len(strength), readings.shares.shape[1])),
    )
    noisy = np.flatnonzero(~exact[n_samples:])
    reduced = SeriesDesign(
        sample_times=design.sample_times[samples],
        mixed_times=design.mixed_times,
        mixtures=np.concatenate([design.mixtures[noisy], right]),
        readings=Readings.joined([readings[samples], readings[n_samples + noisy], independent]),
    )
    return reduced, -float(np.log(strength).sum())


def _distinct(times: Floats, values: Floats) -> tuple[Floats, np.ndarray]:
    """The distinct times of noiseless samples, and the first sample at each."""
    distinct, first, which = np.unique(times, return_index=True, return_inverse=True)
    expected = values[first][which]
    clashes = np.flatnonzero(np.abs(values - expected) > 1e-12 * np.abs(values).max(initial=0))
    if len(clashes):
        at = clashes[0]
        raise InputError(
            f"time {times[at]:.15g} has two noiseless values, {expected[at]:.15g} and "
            f"{values[at]:.15g}: remove one, or give them a noise"
        )
    return distinct, first
