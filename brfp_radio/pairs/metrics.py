"""The paper's measures of how far an estimate lies from the truth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from brfp_radio.errors import InputError


def nmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Normalised mean squared error, Σ |x − x̂|² / Σ |x|²."""
    x, guess = _alike(truth, estimate)
    if not x.any():
        raise InputError("the NMSE is undefined for a truth that is zero everywhere")
    return float(np.sum(np.abs(x - guess) ** 2) / np.sum(np.abs(x) ** 2))


def l01_distance(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The ℓ0.1 distance between two power spectra of N values, (Σ |p − p̂|^0.1)^10 / N."""
    p, guess = _alike(truth, estimate)
    return float(np.sum(np.abs(p - guess) ** 0.1) ** 10 / p.size)


def kl_divergence(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Σ p log(p / p̂) between two power spectra, each scaled to sum to one."""
    p, guess = _alike(truth, estimate)
    if any((power < 0).any() or not power.any() for power in (p, guess)):
        raise InputError("a power spectrum must not be negative, nor zero everywhere")
    return float(rel_entr(p / p.sum(), guess / guess.sum()).sum())


def _alike(truth: ArrayLike, estimate: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.asarray(truth) * 1.0, np.asarray(estimate) * 1.0
    if a.shape != b.shape:
        raise InputError(f"the truth has shape {a.shape}, but the estimate has {b.shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise InputError("the truth and the estimate must hold no NaN or infinity")
    return a, b
