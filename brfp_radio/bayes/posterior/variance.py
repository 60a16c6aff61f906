"""Variance maps from the covariance of the coefficients, one tile of samples at a time.

Only the Gaussians that touch a tile enter its samples, so no large product is ever formed. The
map is first made of the widest Gaussians alone, with few samples. The sampling is then doubled
again and again: by interpolation, except in tiles where narrower Gaussians join in.
"""

from dataclasses import dataclass
from math import floor, log2

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Term, sample_smoothed, smoothed
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.bayes.solvers.sparse.tapered import main_lobe_width
from brfp_radio.runtime.threads import blas_for

TILE_SAMPLES = 12
# A smoothed Gaussian is taken to end where it falls below this share of its peak.
NEGLIGIBLE = 1e-4
# Samples are this many widths (σ) of a smoothed Gaussian apart, to resolve its lattice's ripple,
# or this many of the kernel's, which hides it. Interpolation errs by a few per cent at worst.
SAMPLING, KERNEL_SAMPLING = 0.5, 0.8
# The width σ over which draws are compared, in resolutions: wider is less noisy, but blurs more.
NEIGHBOURHOOD = 1.25
# The quintic through six samples, at their middle.
MIDPOINT = np.array([3, -25, 150, 150, -25, 3]) / 256


@dataclass(frozen=True, eq=False)
class _Stamped:
    """A term, the index of its first coefficient, and one of its Gaussians once smoothed."""

    term: Term
    first: int
    stamp: Floats
    stride: int

    @property
    def reach(self) -> int:
        return len(self.stamp) // 2

    def touching(self, rows: Ints, columns: Ints) -> Ints:
        return self.term.within(rows[0], rows[-1], columns[0], columns[-1], self.reach - 1)

    def at(self, which: Ints, rows: Ints, columns: Ints) -> Floats:
        """These Gaussians at each row and column: shape (Gaussians, samples)."""
        down, across = (
            np.minimum(np.maximum(wanted - centres[which, None] + self.reach, 0), 2 * self.reach)
            for wanted, centres in ((rows, self.term.rows), (columns, self.term.columns))
        )
        flat = down[:, :, None] * len(self.stamp) + across[:, None, :]
        return self.stamp.take(flat).reshape(len(which), -1)


def variance_map(fit: Fit, kernel: Floats, window: tuple[slice, ...]) -> Floats:
    """The posterior variance of the image convolved with `kernel`, in a window of the canvas."""
    basis = fit.prior.basis
    terms = [
        _stamped(term, part.start, kernel)
        for term, part in zip(basis.terms, basis.slices, strict=True)
    ]
    rows, columns = (np.arange(part.start, part.stop) for part in window)
    with blas_for(len(basis)):
        variance = _std_map(fit, terms, rows, columns, 1) ** 2
    return (
        variance * _correction(fit, kernel, window, variance) if fit.factor.is_tapered else variance
    )


def _correction(fit: Fit, kernel: Floats, window: tuple[slice, ...], variance: Floats) -> Floats:
    """The exact variance over a tapered factor's, from the power of paired draws around each pixel.

    Each pair shares its normals, so the ratio is one, without noise, wherever the factor is right.
    """
    from scipy.signal import fftconvolve

    width = max(
        main_lobe_width(fit.likelihood.stationary.psf), FWHM_PER_SIGMA * _narrowest_sigma(kernel)
    )
    weights = 1 / (variance + NEGLIGIBLE**3 * variance.max())

    def power(draws: Floats) -> Floats:
        images = (fit.prior.basis.synthesise(fit.prior.std * draw) for draw in draws.T)
        total = sum(fftconvolve(image, kernel, "same")[window] ** 2 for image in images)
        return smoothed(weights * total, NEIGHBOURHOOD * width) + NEGLIGIBLE

    tapered, exact = fit.paired_draws
    return power(exact) / power(tapered)


def _std_map(fit: Fit, terms: list[_Stamped], rows: Ints, columns: Ints, stride: int) -> Floats:
    """The standard deviation of the sum of these terms, at samples that are `stride` apart."""
    if wider := [each for each in terms if each.stride > stride]:
        down, across = (
            at[0] + 2 * stride * np.arange(-2, len(at) // 2 + 4) for at in (rows, columns)
        )
        std = _doubled(_std_map(fit, wider, down, across, 2 * stride), len(rows), len(columns))
    else:
        std = np.zeros((len(rows), len(columns)))
    joining = [each for each in terms if each.stride == stride]
    for top, left in _tiles_touched(joining, rows, columns):
        tile = slice(top, top + TILE_SAMPLES), slice(left, left + TILE_SAMPLES)
        std[tile] = _tile_std(fit, terms, rows[tile[0]], columns[tile[1]])
    return std


def _doubled(coarse: Floats, n_rows: int, n_columns: int) -> Floats:
    """Twice as many samples along each axis, from the third of the given ones on."""
    for axis, count in enumerate((n_rows, n_columns)):
        between = ndimage.correlate1d(coarse, MIDPOINT, axis, origin=-1)
        woven = np.stack([coarse, between], axis + 1)
        coarse = woven.reshape(-1, coarse.shape[1]) if axis == 0 else woven.reshape(n_rows, -1)
        coarse = coarse[4 : 4 + count] if axis == 0 else coarse[:, 4 : 4 + count]
    return np.maximum(coarse, 0)


def _tiles_touched(terms: list[_Stamped], rows: Ints, columns: Ints) -> Ints:
    """The first row and column, in samples, of each tile that any of the Gaussians touches."""
    touched = np.zeros([len(at[::TILE_SAMPLES]) for at in (rows, columns)])
    for each in terms:
        down, across = (
            (centres > at[::TILE_SAMPLES, None] - each.reach)
            & (centres < np.append(at[TILE_SAMPLES::TILE_SAMPLES], at[-1])[:, None] + each.reach)
            for at, centres in ((rows, each.term.rows), (columns, each.term.columns))
        )
        touched += down.astype(np.float32) @ across.T.astype(np.float32)
    return TILE_SAMPLES * np.argwhere(touched)


def _tile_std(fit: Fit, terms: list[_Stamped], rows: Ints, columns: Ints) -> Floats | float:
    near = [(each, which) for each in terms if len(which := each.touching(rows, columns))]
    if not near:
        return 0.0
    indices = np.concatenate([each.first + which for each, which in near])
    responses = np.concatenate([each.at(which, rows, columns) for each, which in near])
    responses *= fit.prior.std[indices, None]
    variance = np.einsum("ap,ap->p", fit.factor.covariance(indices) @ responses, responses)
    return np.sqrt(np.maximum(variance, 0)).reshape(len(rows), len(columns))


def _stamped(term: Term, first: int, kernel: Floats) -> _Stamped:
    """The stamp is a Gaussian convolved with the square kernel, with a border of zeros."""
    padded = np.pad(kernel, len(term.profile) // 2)
    every = np.arange(len(padded))
    stamp = sample_smoothed(padded, term.profile, every, every)
    kept = np.argwhere(np.abs(stamp) >= NEGLIGIBLE * np.abs(stamp).max())
    trim = min(kept.min(), len(stamp) - 1 - kept.max())
    stamp = np.pad(stamp[trim : len(stamp) - trim, trim : len(stamp) - trim], 1)
    spacing = max(SAMPLING * _narrowest_sigma(stamp), KERNEL_SAMPLING * _narrowest_sigma(kernel), 1)
    stride = 2 ** floor(log2(spacing))
    return _Stamped(term, first, stamp, stride)


def _narrowest_sigma(stamp: Floats) -> float:
    offsets = np.indices(stamp.shape).reshape(2, -1)
    moments = np.cov(offsets, aweights=np.abs(stamp).ravel(), bias=True)
    return float(np.sqrt(max(np.linalg.eigvalsh(moments)[0], 0.0)))
