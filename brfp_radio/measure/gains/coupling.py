"""The gains as unknowns of the sky's own Gaussian, about the present solution.

A visibility is V(x) + M (δ₁ + δ₂*), for the present sky's visibility M and changes δ of the two
gains. The sky can pass for a gain that is constant or slow, so the offsets and the drifts' means
over a few long spans are integrated out with it. Quicker changes are fitted in between.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints, scramble, sums_by
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.data.nuisance import FourierSums, Marginal
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.measure.gains.links import AMPLITUDE, Links
from brfp_radio.measure.gains.solver import GainPart
from brfp_radio.measure.gridding.averages import Averages, groups_of

# Spans of all the antennas together. The cost of a round grows in proportion.
MOST_SPANS = 180
# Averaging may lose this share of what a gain's prior adds to its data, within these bounds on
# the share of the signal. What is lost is taken as known, which errs towards narrow error bars.
TOLERATED_SHARE, LEAST_LOSS, MOST_LOSS = 0.3, 1e-4, 5e-3
# An average spans at most this share of its baseline's length. That of a long, curved track would
# fall into the central hole, and see wide emission that the data do not.
WIDEST_CELL = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Seen:
    """An exposure's averages, their gains' flat indices, and a sky's visibilities at them.

    The sky lies `radius_rad` from the exposure's centre. `precision` is the factor on the weights,
    and `view` is the likelihood's view that holds them.
    """

    averages: Averages
    first: Ints
    second: Ints
    model: Complexes
    radius_rad: float
    precision: float
    view: int


class Coupling:
    """The likelihood of the sky with the gains integrated out, and the way back to the gains.

    `smearing` is the share of the sky that the exposures' averages have lost.

    Attributes
    ----------
    shift_covariance : ndarray, shape (2, 2)
        Of the sky's position, in pixels. A slope of the phases moves the sky as a whole, prior
        and all, so it is kept out of the likelihood.
    """

    def __init__(
        self,
        exposures: Sequence[Seen],
        parts: Sequence[GainPart],
        links: Links,
        cell_rad: float,
        smearing: float,
    ) -> None:
        antennas, times = links.shape
        n_spans = min(max(MOST_SPANS // antennas, 1), times) if any(p.drift for p in parts) else 1
        self._span_of = np.arange(times) * n_spans // times
        self._links = links.regrouped(self._span_of) if times > 1 else links
        self._parts = [part for part in parts if part.is_free]
        widest = max(max(p.std, p.drift.std / sqrt(n_spans) if p.drift else 0.0) for p in parts)
        dominance = widest**2 * self._links.information.max()
        loss = float(np.clip(TOLERATED_SHARE / dominance, LEAST_LOSS, MOST_LOSS))
        self._sums = [self._averaged(each, cell_rad, loss) for each in exposures]
        views = np.array([each.view for each in exposures])
        self._views = [np.flatnonzero(views == each).tolist() for each in np.unique(views)]
        self._damping = smearing + LEAST_LOSS / 10
        self.shift_covariance = np.zeros((2, 2))
        self._roots = [self._root(part) for part in self._parts]

    def likelihood(self, data: Likelihood, scale: float) -> Marginal:
        """`scale` times the present sky is the one that the gains were fitted for."""
        size = self._links.information.size
        modes = np.vstack(
            [
                np.pad(root.spans.T, ((0, 0), (0, size) if part.sign == AMPLITUDE else (size, 0)))
                for part, root in zip(self._parts, self._roots, strict=True)
            ]
        )
        sums = tuple(FourierSums.joined([self._sums[at][0] for at in own]) for own in self._views)
        values = modes[:, :size] @ sum(of_sky for _, of_sky in self._sums)
        return Marginal(data=data, sums=sums, modes=modes, values=scale * values)

    def covariances(self, fit: Fit) -> dict[GainPart, Floats]:
        """Of the offsets with the sky left free, in a fit of this coupling's likelihood."""
        assert isinstance(fit.likelihood, Marginal)
        responses = fit.likelihood.responses(fit.prior.basis) * fit.prior.std
        found: dict[GainPart, Floats] = {}
        start = 0
        for part, root in zip(self._parts, self._roots, strict=True):
            through_sky = root.offsets @ responses[start : (start := start + root.spans.shape[1])]
            found[part] = root.covariance + through_sky @ fit.factor.solve(through_sky.T)
        return found

    def _averaged(self, seen: Seen, cell_rad: float, loss: float) -> tuple[FourierSums, Floats]:
        """An exposure's sums, averaged as far as this sky allows, and their values for it."""
        averages, weights = seen.averages, seen.precision * seen.averages.weights
        count, n_spans = self._links.information.size, self._links.shape[1]
        first, second = (
            each // len(self._span_of) * n_spans + self._span_of[each % len(self._span_of)]
            for each in (seen.first, seen.second)
        )
        per_wavelength = 2 * pi * seen.radius_rad / sqrt(12 * loss)
        cell = scramble(
            np.floor(averages.u * per_wavelength), np.floor(averages.v * per_wavelength)
        )
        polar = np.log(averages.u + 1j * averages.v + np.finfo(float).tiny) / WIDEST_CELL
        cell = scramble(cell, scramble(np.floor(polar.real), np.floor(polar.imag)))
        group, member = groups_of(cell ^ scramble(first, second))
        total, u, v, real, imaginary = (
            sums_by(group, weights * each)
            for each in (1.0, averages.u, averages.v, seen.model.real, seen.model.imag)
        )
        sums = FourierSums(
            u=u / total * cell_rad,
            v=v / total * cell_rad,
            w=None if averages.w is None else sums_by(group, weights * averages.w) / total,
            amplitudes=real - 1j * imaginary,
            first=first[member],
            second=second[member],
            count=count,
        )
        power = (real**2 + imaginary**2) / total
        return sums, sums_by(sums.first, power, count) + sums_by(sums.second, power, count)

    def _root(self, part: GainPart) -> "_Root":
        links = self._links
        antennas, n_spans = links.shape
        offsets = np.linalg.cholesky(np.linalg.inv(part.precision))
        prior = np.repeat(offsets, n_spans, axis=0)
        if part.drift:
            means = (self._span_of == np.arange(n_spans)[:, None]) / np.bincount(self._span_of)[
                :, None
            ]
            variances, shapes = np.linalg.eigh(
                means @ part.drift.covariance(len(self._span_of)) @ means.T
            )
            prior = np.hstack(
                [prior, np.kron(np.eye(antennas), shapes * np.sqrt(np.abs(variances)))]
            )
        strengths, directions = np.linalg.eigh(prior.T @ links.curvature(prior, part.sign))
        root = directions / np.sqrt(1 + (1 + self._damping) * np.maximum(strengths, 0))
        if part.sign == AMPLITUDE:
            # The mean amplitude is the flux scale, and is held.
            mean = links.shares.ravel() @ prior @ root
            root -= np.outer(root @ mean, mean / (mean @ mean))
        covariance = offsets @ root[:antennas] @ root[:antennas].T @ offsets.T
        if part.sign != AMPLITUDE:
            shifts = links.shifting @ prior @ root
            self.shift_covariance = shifts @ shifts.T
            # A slope that was not measured is as uncertain as the prior says.
            unknown = part.pinned @ part.pinned.T @ offsets
            moves = links.shifting @ np.repeat(unknown, n_spans, axis=0)
            self.shift_covariance += moves @ moves.T
            self.shift_covariance *= _allowance(part)
            covariance += unknown @ unknown.T
            root -= root @ np.linalg.pinv(shifts) @ shifts
        return _Root(offsets=offsets @ root[:antennas], spans=prior @ root, covariance=covariance)


def _allowance(part: GainPart) -> float:
    """Student's factor on a variance that rests on the phases' prior, which few antennas measured.

    Their mean and their two slopes say nothing of it. Drifts, or other planes, measure it amply.
    """
    if part.drift or part.known is not None:
        return 1.0
    freedom = max(len(part.offsets) - 3, 3)
    return freedom / (freedom - 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Root:
    """Given the sky: the offsets and the spans as sums of standard normals, less any shift; and
    the offsets' whole covariance."""

    offsets: Floats
    spans: Floats
    covariance: Floats
