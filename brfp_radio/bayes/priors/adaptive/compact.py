"""Compact sources: peaks that get Gaussians of their own, down to a single pixel.

A source offers the solver several widths at nine neighbouring pixels. Each has the prior variance
flux² × its probability, so the posterior matches the mean and the spread of an average over sizes
and positions: a source is drawn as sharp as the data show it to be, and no sharper.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Term, local_maxima, reach_of, smoothed
from brfp_radio.bayes.priors.tuning import Tuning
from brfp_radio.bayes.solvers.solver import Fit

# The widths on offer, as σ in resolutions, and the pixels.
WIDTHS = np.array([0, 0.09, 0.14, 0.19, 0.26, 0.34])
STENCIL = np.indices((3, 3)).reshape(2, -1).T - 1
# The positions that are weighed, in tenths of a pixel across the stencil.
POSITIONS = np.indices((21, 21)).reshape(2, -1).T / 10 - 1
# Each source has 54 coefficients, so their number is bounded.
MAX_SOURCES, MAX_CANDIDATES = 40, 100
# A source's neighbourhood, in resolutions: just beyond the half-power point of the widest.
RADIUS = 0.75
# A source is taken up, and kept, while its flux passes this many times its error.
LEAST_SIGMAS = 3.0
# No pixel is ever ruled out, so that a source can move.
LEAST_CHANCE = 0.001


@dataclass(frozen=True, kw_only=True, eq=False)
class CompactSource:
    """A pixel (2,), a positive flux, and the probability of each (width, stencil pixel)."""

    at: Ints
    flux: float
    chances: Floats


class CompactSources:
    """The compact sources of one image, as they are found, refined and given up."""

    def __init__(self, resolution: float, tuning: Tuning) -> None:
        self._resolution, self._tuning = resolution, tuning
        self._widths = WIDTHS * resolution
        self._sources: list[CompactSource] = []
        self._given_up: list[CompactSource] = []

    def candidates(self, brightness: Floats) -> Ints:
        """The brightest peaks (m, 2) that are not yet spoken for."""
        peaks = local_maxima(brightness, int(self._resolution), 0.0)
        border = reach_of(self._widths[-1]) + 8
        inside = ((peaks > border) & (peaks < np.array(brightness.shape) - border)).all(axis=1)
        peaks = peaks[inside][:MAX_CANDIDATES]
        for source in self._sources + self._given_up:
            peaks = peaks[np.hypot(*(peaks - source.at).T) > self._resolution * RADIUS]
        return peaks

    def adopt(self, brightness: Floats, noise: float, sharp: Ints) -> None:
        """Move the peaks that stand alone, or are known to be `sharp`, out of `brightness`."""
        peaks = self.candidates(brightness)
        if not len(peaks):
            return
        radius = RADIUS * self._resolution
        blurred = smoothed(brightness.astype(np.float32), self._resolution / FWHM_PER_SIGMA)
        far = np.quantile(_rings(blurred, peaks, 2 * radius), 0.85, axis=1)
        offsets = np.arange(-ceil(radius), ceil(radius) + 1)
        disc = np.hypot(offsets[:, None], offsets) <= radius
        for at, ring, level in zip(peaks, _rings(brightness, peaks, radius), far, strict=True):
            shares = ring.max() / brightness[tuple(at)], 2 * level / blurred[tuple(at)]
            patch = np.ix_(at[0] + offsets, at[1] + offsets)
            excess = np.maximum(brightness[patch] - ring.mean(), 0) * disc
            has_room = len(self._sources) < MAX_SOURCES
            is_sharp = (np.hypot(*(sharp - at).T) < radius / 2).any()
            is_compact = is_sharp or max(shares) < self._tuning.isolation
            if is_compact and has_room and excess.sum() > LEAST_SIGMAS * noise:
                brightness[patch] -= excess
                even = np.full((len(WIDTHS), len(STENCIL)), 1 / (len(WIDTHS) * len(STENCIL)))
                self._sources.append(CompactSource(at=at, flux=excess.sum(), chances=even))

    def add_halos(self, brightness: Floats) -> None:
        if self._sources:
            rows, columns = np.transpose([source.at for source in self._sources])
            halos = Term(sigma=self._resolution / FWHM_PER_SIGMA, rows=rows, columns=columns)
            halos.add_to(brightness, self._tuning.halo * np.array([s.flux for s in self._sources]))

    def prior(self) -> list[tuple[Term, Floats]]:
        """One term for each width, with its standard deviations."""
        if not self._sources:
            return []
        rows, columns = np.concatenate([source.at + STENCIL for source in self._sources]).T
        # Even the least likely keep some variance, from which `refine` reads their evidence.
        stds = np.hstack([s.flux * np.sqrt(s.chances + 1e-8) for s in self._sources])
        return [
            (Term(sigma=width, rows=rows, columns=columns), std)
            for width, std in zip(self._widths, stds, strict=True)
        ]

    def refine(self, fit: Fit, first: int) -> Ints:
        """Update the sources from a fit whose coefficients from `first` on are `prior`'s.

        Returns the indices of the coefficients of the sources that were given up.
        """
        shape = (len(WIDTHS), len(self._sources), len(STENCIL))
        indices = first + np.arange(np.prod(shape)).reshape(shape).swapaxes(0, 1)
        sources, self._sources, released = self._sources, [], [np.zeros(0, dtype=int)]
        for source, ours in zip(sources, indices, strict=True):
            refined = _refined(source, *_flux_estimates(fit, ours), self._tuning.width_odds)
            if refined is None or not self._fits(refined, fit.prior.basis.shape):
                self._given_up.append(source)
                released.append(ours.ravel())
            else:
                self._sources.append(refined)
        return np.concatenate(released)

    def _fits(self, source: CompactSource, canvas: Sequence[int]) -> bool:
        border = reach_of(self._widths[-1]) + 2
        return bool(((source.at >= border) & (source.at < np.array(canvas) - border)).all())


def _rings(image: Floats, centres: Ints, radius: float) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rows, columns = centres[:, :1], centres[:, 1:]
    around = [rows + radius * np.sin(angles), columns + radius * np.cos(angles)]
    return ndimage.map_coordinates(image, around, order=1)


def _shares(positions: Floats) -> Floats:
    """How a source at each position divides among the stencil's pixels: shape (positions, 9)."""
    return np.maximum(1 - np.abs(positions[:, None] - STENCIL), 0).prod(axis=2)


def _flux_estimates(fit: Fit, indices: Ints) -> tuple[Floats, Floats]:
    """For each (width, position): the flux that the data give, and its inverse variance.

    Taking the source's prior out of its posterior leaves what the data say, with everything else
    in the image marginalised. Fluxes are counted in the source's own sign.
    """
    ours, std = indices.ravel(), fit.prior.std[indices]
    precision = np.linalg.inv(fit.factor.covariance(ours))
    pull = (precision @ fit.whitened[ours]).reshape(std.shape) / std
    blocks = np.einsum("wawb->wab", (precision - np.eye(len(ours))).reshape(std.shape * 2))
    shares = _shares(POSITIONS)
    information = np.einsum("wpa,pa->wp", shares @ (blocks / std[:, None] / std[..., None]), shares)
    information = np.maximum(information, 1e-12 / np.sum(std**2))
    return np.sign(np.sum(pull * std**2)) * (pull @ shares.T) / information, information


def _refined(
    source: CompactSource, flux: Floats, information: Floats, width_odds: float
) -> CompactSource | None:
    """The source with its flux, position and chances updated; None if it has faded."""
    evidence = np.maximum(flux, 0) ** 2 * information / 2
    if evidence.max() < LEAST_SIGMAS**2 / 2:
        return None
    odds = evidence - 0.5 * np.log1p(information * source.flux**2)
    odds += width_odds * WIDTHS[:, None] / WIDTHS[-1]
    belief = np.exp(odds - odds.max())
    belief /= belief.sum()
    move = np.rint(belief.sum(axis=0) @ POSITIONS).astype(int)
    chances = belief @ _shares(POSITIONS - move) + LEAST_CHANCE * belief.sum(axis=1, keepdims=True)
    return CompactSource(
        at=source.at + move,
        flux=float(np.sum(belief * np.abs(flux))),
        chances=chances / chances.sum(),
    )
