"""The gains that best fit the data, given the visibilities of a sky.

A gain is exp(γ). The real part of γ (amplitude) and its imaginary part (phase) are each an offset
for the whole execution plus a drift. Given the sky, the two parts' equations are independent.
"""

from collections.abc import Callable

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.measure.gains.drift import Drift, Smoother, likeliest_drift
from brfp_radio.measure.gains.equations import NormalEquations
from brfp_radio.measure.gains.links import AMPLITUDE, PHASE, Links
from brfp_radio.measure.gains.offsets import LEAST_EVIDENCE, OffsetLikelihood, trained_stds

# The widest priors: beyond them a fainter, simpler sky would pay for wild gains.
MOST_STD = {AMPLITUDE: 0.3, PHASE: 1.5}
# The first skies are incomplete, and what they lack passes for errors. So the evidence for offsets
# counts from this sky on.
FIRST_HEARD = 3
# A rich sky that is still unfinished asks for errors, which vanish once it is left free. To be
# heard again they wait for the noise to settle, and need this many times the false evidence.
AFTER_REFUTAL = 2.0
# They also need this much for each of the sky's fitted parameters. The prior shrinks what long
# baselines see, which passes for gains of the outer antennas: by 0.013 each in a crowded field.
SHRINKAGE = 0.04
# With fewer baselines than this, half of them cannot tell an antenna's drift from its partners'.
LEAST_TO_SPLIT = 7
# An antenna's amplitude is corrected by this logarithm at most: a dead one would add only noise.
MOST_LOG_AMPLITUDE = 1.0
# A slope of the phases is told from a shift of the sky only as the baselines turn, and any drift
# upsets that. So a slope of more than this many times the other errors is not believed.
STEEPEST_SLOPE = 4.0
# What is held fixed has this share of its prior's standard deviation.
FIXED = 1e-4
# Newton's steps are held to this length, and end when they gain less log probability than this.
LONGEST_STEP, SETTLED, MAX_STEPS = 0.7, 0.5, 8


class GainPart:
    """The amplitudes or the phases of all the gains, with their prior.

    Attributes
    ----------
    std : float
        Of the offsets' prior; zero while the data ask for none.
    known : ndarray or None
        The covariance of that prior, if other data have fixed it.
    pinned : ndarray, shape (antennas, k)
        Patterns of the offsets that are held at zero.
    covariance, likelihood
        The offsets' errors with the sky left free, and what these data alone say of them.
    """

    def __init__(self, sign: int, shape: tuple[int, int]) -> None:
        self.sign, self.std = sign, 0.0
        self.known: Floats | None = None
        self.drift: Drift | None = None
        self.offsets, self.drifts = np.zeros(shape[0]), np.zeros(shape)
        self.pinned: Floats = np.zeros((shape[0], 0))
        self.covariance: Floats = np.zeros((shape[0], shape[0]))
        self.likelihood = OffsetLikelihood(self.covariance, np.zeros(shape[0]))

    @property
    def is_free(self) -> bool:
        return bool(self.std or self.drift)

    @property
    def values(self) -> Floats:
        return self.offsets[:, None] + self.drifts

    @property
    def precision(self) -> Floats:
        """The offsets' prior. Under a drift alone they are all but fixed."""
        if self.known is not None:
            return np.linalg.inv(self.known)
        return np.eye(len(self.offsets)) / (self.std or FIXED * MOST_STD[self.sign]) ** 2

    def smoother(self, links: Links) -> Smoother:
        return Smoother(links.information, self.precision.diagonal(), self.drift)

    def look_for_offsets(self, links: Links, corrections: Complexes) -> None:
        """Find what the data say of the offsets, as if the sky's shape were known."""
        count, loose = len(self.offsets), MOST_STD[self.sign]
        information = links.steady.curvature(np.eye(count), self.sign)
        force = links.forces(corrections, self.sign).sum(axis=1) + information @ self.offsets
        covariance = OffsetLikelihood(information, force).covariance(loose)
        slopes = self._slopes(links)
        self.likelihood = OffsetLikelihood.behind(covariance @ force, covariance, loose, slopes)

    def note_error(self, links: Links, covariance: Floats) -> None:
        """Take in the offsets' covariance with the sky left free."""
        self.covariance = covariance
        if self.std and self.known is None:
            slopes = self._slopes(links)
            self.likelihood = OffsetLikelihood.behind(self.offsets, covariance, self.std, slopes)

    def fit(self, links: Links, corrections: Callable[[], Complexes]) -> Floats:
        """Solve for this part, and return each gain's variance given the sky.

        Planes that share their gains must share their position too, so they get no slope.
        """
        slopes, equations = self._slopes(links), None
        self.pinned = slopes[:, :0] if self.known is None else slopes
        for _ in range(MAX_STEPS):
            precision = self.precision
            precision += self.pinned @ self.pinned.T * (links.information.sum() + precision.trace())
            equations = equations or NormalEquations(links, self.sign, precision, self.drift)
            gain = self._step(links, corrections, precision, equations)
            if np.linalg.norm(self.offsets @ slopes) > STEEPEST_SLOPE * self.std > 0:
                if self.pinned is not slopes:
                    self.pinned, equations = slopes, None
                self.offsets -= slopes @ (self.offsets @ slopes)
            elif gain < SETTLED:
                break
        return self.smoother(links).variance

    def distance_from(self, offsets: Floats) -> float:
        """The χ² of other offsets, by the errors of these."""
        change = self.offsets - offsets - np.mean(self.offsets - offsets)
        return float(change @ np.linalg.solve(self.covariance + self.covariance.trace(), change))

    def train_drift(self, links: Links, corrections: Complexes) -> None:
        alone = self._own_forces(links, corrections)
        self.drift = likeliest_drift(links.information, alone, MOST_STD[self.sign], self.drift)
        can_split = links.baselines_per_antenna >= LEAST_TO_SPLIT
        if self.drift and can_split and self._foresight(links, corrections) < 0:
            self.drift = None
        if self.drift is None:
            self.drifts[:] = 0

    def _own_forces(self, links: Links, corrections: Complexes) -> Floats:
        """The force on each gain, were it at zero and all the others where they are."""
        return links.forces(corrections, self.sign) + links.information * self.values

    def _foresight(self, links: Links, corrections: Complexes) -> float:
        """The log likelihood that each half of the baselines gains by the drifts of the other.

        Errors of single baselines, and of the sky, pass for drifts but predict nothing.
        """
        loose, halves = np.full(len(self.offsets), MOST_STD[self.sign] ** -2), []
        for half in links.halves():
            weights, alone = half.information, self._own_forces(half, corrections)
            _, drifts = Smoother(weights, loose, self.drift).solve(alone.sum(axis=1), alone)
            halves.append((weights, alone, drifts))
        gain = 0.0
        for (weights, alone, _), (*_, drifts) in zip(halves, reversed(halves), strict=True):
            mean = np.sum(weights * drifts, axis=1) / (weights.sum(axis=1) + loose)
            changes = drifts - mean[:, None]
            gain += float(np.vdot(changes, alone - weights * changes / 2))
        return gain

    def _slopes(self, links: Links) -> Floats:
        return links.slopes if self.sign == PHASE else np.zeros((len(self.offsets), 0))

    def _step(
        self,
        links: Links,
        corrections: Callable[[], Complexes],
        precision: Floats,
        equations: NormalEquations,
    ) -> float:
        """Take one of Newton's steps, and return the log probability that it should gain.

        The offsets' mean has no prior: it is the sky's own scale, or a phase that nothing sees.
        """
        count = len(self.offsets)
        of_drifts = self.drift.precision(links.shape[1]) if self.drift else None

        def split(vector: Floats) -> tuple[Floats, Floats]:
            return vector[:count], vector[count:].reshape(links.shape)

        def slope() -> Floats:
            forces = links.forces(corrections(), self.sign)
            held = precision @ (self.offsets - self.offsets.mean())
            on_drifts = (
                np.zeros(links.shape) if of_drifts is None else forces - self.drifts @ of_drifts
            )
            return np.append(forces.sum(axis=1) - held + held.mean(), on_drifts)

        def move(change: Floats) -> None:
            offsets, drifts = split(change)
            self.offsets, self.drifts = self.offsets + offsets, self.drifts + drifts

        gradient = slope()
        change = np.clip(np.append(*equations.solve(*split(gradient))), -LONGEST_STEP, LONGEST_STEP)
        move(change)
        # Data that are brighter than the sky curve more steeply, and the step then overshoots.
        before, after = float(change @ gradient), float(change @ slope())
        if after < 0 < before:
            move(after / (before - after) * change)
        return before / 2


class GainSolver:
    """The gains of one observation, as the sky and their own priors are refined.

    Attributes
    ----------
    expected : ndarray
        The prior mean of γ, which the parts add to.
    determined : list of ndarray
        For each free part, how many numbers the data have set for each antenna.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.parts = self.amplitude, self.phase = GainPart(AMPLITUDE, shape), GainPart(PHASE, shape)
        self.phase_noise: Floats = np.zeros(shape)
        self.expected: Complexes = np.zeros(shape, complex)
        self.determined: list[Floats] = []
        self.is_sky_unfinished, self.sky_parameters = False, 0.0
        self._skies = 0
        self._claimed = self._refuted = 0.0

    @property
    def is_free(self) -> bool:
        return any(part.is_free for part in self.parts)

    @property
    def logarithms(self) -> Complexes:
        limit = MOST_LOG_AMPLITUDE
        own = np.clip(self.amplitude.values, -limit, limit) + 1j * self.phase.values
        return self.expected + own

    @property
    def corrections(self) -> Complexes:
        """Each gain's factor on the data, flat.

        A phase that is fitted to noise turns some of that noise into signal. Averaging the factor
        over the phase's error takes just as much away.
        """
        return np.exp(-self.logarithms - self.phase_noise**2 / 2).ravel()

    def solve(self, links: Links, trains: bool = False) -> None:
        """Fit the gains to a sky. Phases go first: until they agree, amplitudes look low."""
        self.determined = []
        if trains:
            self._train_offsets(links)
        for part in (self.phase, self.amplitude):
            if trains and links.shape[1] > 1:
                part.train_drift(links, self.corrections)
            variance = self._fit(part, links)
            self.determined.append((links.information * variance).sum(axis=1))
            if part is self.phase:
                part.offsets -= part.offsets.mean()
                self.phase_noise = np.sqrt(variance)

    def forget(self) -> None:
        """Go back to perfect gains, for want of a sky to measure them by."""
        for part in self.parts:
            part.std, part.drift = 0.0, None
            part.offsets[:] = part.drifts[:] = self.phase_noise[:] = 0

    def normalise(self, links: Links) -> float:
        """Give the amplitudes a mean logarithm of zero; returns the factor on the corrected data.

        No imager can tell a fainter sky from larger gains.
        """
        mean = np.vdot((self.logarithms - self.expected).real, links.shares)
        self.amplitude.offsets -= mean
        return float(np.exp(2 * mean))

    def _train_offsets(self, links: Links) -> None:
        if self.phase.known is None:
            for part in self.parts:
                if not part.std:
                    part.look_for_offsets(links, self.corrections)
            self._skies += 1
            likelihoods = [part.likelihood for part in self.parts]
            stds, evidence = trained_stds(likelihoods, [*MOST_STD.values()])
            # Errors of either kind free both, since no instrument has one without the other.
            if self._skies < FIRST_HEARD or not self._are_shown(evidence):
                stds = [0.0, 0.0]
        else:
            # Errors that cannot change χ² by one are not worth the work.
            variances = np.array([1 / part.precision.diagonal() for part in self.parts])
            matter = (variances @ links.steady.information).sum() > 1
            stds = (np.sqrt(variances.mean(axis=1)) * matter).tolist()
        self.amplitude.std, self.phase.std = stds

    def _are_shown(self, evidence: float) -> bool:
        """Offsets are first seen against a fixed sky, and then tested with the sky left free."""
        if not self.phase.std:
            if self._refuted and self.is_sky_unfinished:
                return False
            self._claimed = evidence
            shrinkage = SHRINKAGE * self.sky_parameters * bool(self._refuted)
            return evidence > max(LEAST_EVIDENCE, AFTER_REFUTAL * self._refuted, shrinkage)
        if evidence <= LEAST_EVIDENCE:
            self._refuted = self._claimed
        return evidence > LEAST_EVIDENCE

    def _fit(self, part: GainPart, links: Links) -> Floats:
        """Returns each gain's variance, given the sky."""
        if not part.is_free:
            part.offsets[:] = 0
            return np.zeros(links.shape)
        variance = part.fit(links, lambda: self.corrections)
        if part is self.amplitude:
            part.offsets = np.clip(part.offsets, -MOST_LOG_AMPLITUDE, MOST_LOG_AMPLITUDE)
        return variance
