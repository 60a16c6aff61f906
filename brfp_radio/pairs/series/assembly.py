"""From a user's observations of a signal to one linear system with independent noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from brfp_radio.arrays import Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.pairs.axes import fourier_rows, snapped
from brfp_radio.pairs.evidence import Readings
from brfp_radio.pairs.series.design import SeriesDesign
from brfp_radio.pairs.series.observations import Observed, Samples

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
    known = np.flatnonzero(exact[:n_samples])
    known = known[_distinct(design.sample_times[known], readings.values[known])]
    samples = np.union1d(np.flatnonzero(~exact[:n_samples]), known)
    noisy = np.flatnonzero(~exact[n_samples:])
    rows, independent, log_scale = _independent_mixtures(design, known)
    reduced = replace(
        design,
        sample_times=design.sample_times[samples],
        mixtures=np.concatenate([design.mixtures[noisy], rows]),
        readings=Readings.joined([readings[samples], readings[n_samples + noisy], independent]),
    )
    return reduced, log_scale


def _independent_mixtures(design: SeriesDesign, known: Ints) -> tuple[Floats, Readings, float]:
    """Orthonormal rows for what the noiseless mixtures add to the noiseless samples `known`."""
    readings, n_samples = design.readings, len(design.sample_times)
    exact = np.flatnonzero(readings.is_exact[n_samples:])
    rows = design.mixtures[exact]
    least = REDUNDANT * np.linalg.norm(rows, axis=1).max(initial=0)
    known_times = design.sample_times[known]
    _, columns, which = np.intersect1d(design.mixed_times, known_times, return_indices=True)
    values = readings.values[n_samples + exact] - rows[:, columns] @ readings.values[known[which]]
    rows[:, columns] = 0

    left, strength, right = np.linalg.svd(rows, full_matrices=False)
    rank = np.count_nonzero(strength > least)
    projected = values @ left[:, :rank]
    tolerance = 10 * REDUNDANT * np.linalg.norm(readings.values[readings.is_exact])
    if np.linalg.norm(values - left[:, :rank] @ projected) > tolerance:
        raise InputError(
            "the noiseless observations contradict one another (for a real signal, X(−f) is the "
            "conjugate of X(f), and X(0) is real): correct them, or give them a noise"
        )
    independent = replace(readings[n_samples + exact[:rank]], values=projected / strength[:rank])
    return right[:rank], independent, -float(np.log(strength[:rank]).sum())


def _distinct(times: Floats, values: Floats) -> Ints:
    """The first noiseless sample at each time; any others there must agree with it."""
    _, first, which = np.unique(times, return_index=True, return_inverse=True)
    expected = values[first][which]
    clashes = np.flatnonzero(np.abs(values - expected) > 1e-12 * np.abs(values).max(initial=0))
    if len(clashes):
        at = clashes[0]
        raise InputError(
            f"time {times[at]:.15g} has two noiseless values, {expected[at]:.15g} and "
            f"{values[at]:.15g}: remove one, or give them a noise"
        )
    return first
