"""The adaptive prior: a variance that follows the brightness, trained by the evidence.

It starts empty. Each round adds what stands out of the residual, shapes the prior after the image
so far, conditions it on the data, and trains it. The early rounds keep only the coefficients that
matter most, so that the last two cost more than all the others.
"""

import logging
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import Basis, Term
from brfp_radio.bayes.posterior.background import Background
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.compact import CompactSources
from brfp_radio.bayes.priors.adaptive.detection import Detection, detect
from brfp_radio.bayes.priors.adaptive.positivity import NO_SUPPORTS, lift_bowls
from brfp_radio.bayes.priors.adaptive.scales import Scale, scales_for, skirts_for
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.solver import Fit, Prior, condition
from brfp_radio.progress import track
from brfp_radio.settings.advice import advice

log = logging.getLogger(__name__)

# A coefficient whose prior variance is below this share of its noise variance is left out.
LEAST_IMPORTANCE = 0.05
# A round is repeated while the residual holds something this many times the noise.
STILL_GROWING = 10.0
# A round that leaves this share of the last residual peak had too few coefficients for so rich a
# field, and later rounds keep this many times more.
STALLED, MORE_ROOM = 0.65, 2.5
# What is found below this score stays in the brightness. The posterior shrinks faint emission, so a
# prior that only followed it would fade from round to round.
MARGINAL = 7.0
# A peak amid other emission becomes a compact source once a spike there is wanted this strongly.
SHARP_SCORE = 7.0


@dataclass(frozen=True)
class Round:
    """A round keeps `share` of the coefficients that matter, but no fewer than `at_least`.

    It may be repeated `repeats` times while the residual is high, and `waits` times while the
    likelihood's own unknowns still move.
    """

    share: float
    at_least: int
    repeats: int = 0
    waits: int = 0
    finds_compact: bool = True
    finds_sharp: bool = False
    lifts_bowls: bool = True


SCHEDULE = (
    Round(0.05, 600, finds_compact=False, lifts_bowls=False),
    Round(0.05, 600, repeats=10, lifts_bowls=False),
    Round(0.1, 800),
    Round(0.15, 1000, repeats=3),
    Round(0.2, 1500, waits=8, finds_sharp=True),
    Round(0.3, 2000, finds_sharp=True),
    Round(0.6, 2500),
    Round(1.0, 3000, finds_compact=False),
)


def fit_adaptive(problem: Problem) -> SkyPosterior:
    """Grow and train the prior, and condition it on the data."""
    model = _Model(problem)
    for this in track(SCHEDULE, "Training the prior", len(SCHEDULE)):
        for _ in range(1 + this.repeats):
            score = model.improve(this)
            if score < STILL_GROWING:
                break
        for _ in range(this.waits):
            if model.is_moving:
                score = model.improve(this)
        if model.is_empty:
            break
    if score > 2 * STILL_GROWING:
        log.warning(
            "The model leaves a residual of %.0f times the noise, so its error bars are too "
            "narrow. %s",
            *(score, advice("poor_fit")),
        )
    assert model.fit is not None
    background = Background.under(model.fit.likelihood.stationary, problem.resolution)
    return SkyPosterior(shape=problem.field, fit=model.fit, background=background)


class _Model:
    """What one round hands to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        canvas = problem.likelihood.dirty.shape
        self._searched = scales_for(canvas, problem.field, problem.resolution)
        self._scales = self._searched + skirts_for(canvas, problem.field, problem.resolution)
        self._compact = CompactSources(problem.resolution)
        self._absorbing: Bools = np.zeros(canvas, dtype=bool)
        self._supports = NO_SUPPORTS
        self._unlifted: Floats = np.zeros(0)
        self._floor: Floats | float = 0.0 if problem.hint is None else problem.hint
        self._rounds = self._least_room = 0
        self._last_score = np.inf
        # The last prior's lattice nodes, and the peaks at which it tried out a spike.
        self._nodes: list[tuple[Scale, Bools]] = []
        self._probed: Ints = NO_SUPPORTS
        self.fit: Fit | None = None
        self.is_moving = False

    @property
    def is_empty(self) -> bool:
        return self.fit is None or not len(self.fit.prior.basis)

    def improve(self, this: Round) -> float:
        """Run one round; returns the score of what it found in the residual."""
        brightness, sharp, found = self._learn()
        if self._rounds > 1 and found.score > max(STILL_GROWING, STALLED * self._last_score):
            self._least_room = round(MORE_ROOM * sum(nodes.sum() for _, nodes in self._nodes))
        problem, self._last_score = self._problem, found.score
        brightness += found.points
        if this.finds_compact:
            self._compact.adopt(brightness, problem.likelihood.stationary.noise, sharp)
        self._probed = self._compact.candidates(brightness) if this.finds_sharp else NO_SUPPORTS
        brightness += found.brightness
        self._compact.add_halos(brightness)
        if 0 < found.score < MARGINAL:
            self._floor = np.maximum(self._floor, found.brightness)
        np.maximum(brightness, self._floor, out=brightness)
        prior = self._prior(brightness, this)
        self.fit = None  # Free the last factor before the next is made.
        solver = problem.solver if this is SCHEDULE[-1] else problem.solver.for_training
        self.fit = condition(problem.likelihood, prior, solver)
        self._unlifted = self.fit.coefficients
        if this.lifts_bowls:
            lift = lift_bowls(self.fit, problem.resolution, self._absorbing, self._supports)
            self.fit, self._supports, self._absorbing = lift.fit, lift.supports, lift.negative
        self._rounds += 1
        log.debug(
            "round %d: residual peak %+.1f σ, %d coefficients, %d supports, flux %.4g",
            *(
                self._rounds,
                found.score * (-1 if np.any(found.absorbing) else 1),
                len(prior.basis),
                len(self._supports),
            ),
            self.fit.coefficients.sum(),
        )
        return found.score

    def _learn(self) -> tuple[Floats, Ints, Detection]:
        """Train on the last fit: the lattices' brightness, the sharp peaks, and what it missed."""
        fit, problem = self.fit, self._problem
        extended: Floats = np.zeros(self._absorbing.shape)
        model, sharp = extended, NO_SUPPORTS
        if fit is not None:
            determined = fit.determined
            problem, refit = problem.after(fit)
            self._problem, self.is_moving = problem, refit.is_moving
            model, extended = refit.scale * fit.image, refit.scale * self._train(fit, determined)
            spikes = slice(len(determined) - len(self._probed), None)
            score = fit.whitened[spikes] / np.sqrt(np.maximum(determined[spikes], 1e-15))
            sharp = self._probed[score > SHARP_SCORE]
        found = detect(model, self._searched, problem, robust=self._rounds > 1)
        self._absorbing |= found.absorbing
        # A negative dip earns variance only where it was detected as absorption. Otherwise a bowl
        # would feed on itself.
        return np.where(self._absorbing, np.abs(extended), np.maximum(extended, 0)), sharp, found

    def _train(self, fit: Fit, determined: Floats) -> Floats:
        """Update the scales and the compact sources; returns the image without those sources."""
        end = 0
        for (scale, nodes), part in zip(self._nodes, fit.prior.basis.slices, strict=False):
            scale.train(nodes, fit.whitened[part], determined[part])
            end = part.stop
        is_extended = np.arange(len(determined)) < end
        is_extended[self._compact.refine(fit, end)] = True
        # A variance that followed the lift would make the next lift cheaper, and raise a pedestal.
        return fit.prior.basis.synthesise(self._unlifted * is_extended)

    def _prior(self, brightness: Floats, this: Round) -> Prior:
        """The lattices' terms, then the compact sources', then the trial spikes."""
        data = self._problem.likelihood
        stds = [scale.std(brightness) for scale in self._scales]
        importances = [
            (std / data.flux_noise(scale.sigma)) ** 2
            for scale, std in zip(self._scales, stds, strict=True)
        ]
        cut = self._cut(np.concatenate([each.ravel() for each in importances]), this)
        self._nodes, parts = [], []
        for scale, std, importance in zip(self._scales, stds, importances, strict=True):
            nodes = importance > cut
            if nodes.any():
                self._nodes.append((scale, nodes))
                parts.append((scale.term(nodes), std[nodes]))
        parts += self._compact.prior()
        if len(self._probed):
            # Too weak to change the fit; their posterior only tells how much they are wanted.
            spikes = Term(sigma=0, rows=self._probed[:, 0], columns=self._probed[:, 1])
            parts.append((spikes, np.full(len(spikes), 0.01 * data.stationary.noise)))
        basis = Basis(shape=brightness.shape, terms=tuple(term for term, _ in parts))
        return Prior(basis=basis, std=np.concatenate([np.zeros(0), *(std for _, std in parts)]))

    def _cut(self, importances: Floats, this: Round) -> float:
        """The importance that a coefficient must pass to be in this round."""
        wanted = importances[importances > LEAST_IMPORTANCE]
        solver = self._problem.solver
        capacity = solver.capacity
        share = round(this.share * min(len(wanted), capacity))
        room = min(max(this.at_least, self._least_room, share), capacity)
        if this is SCHEDULE[-1] and len(wanted) > capacity:
            log.warning(
                "The image has more detail than the solver can take: it keeps the %d most "
                "important of %d coefficients, so faint fine structure is smoothed and its error "
                "bars are narrow. %s",
                *(capacity, len(wanted), advice(solver.limit)),
            )
        if len(wanted) <= room:
            return LEAST_IMPORTANCE
        return float(np.partition(wanted, -room - 1)[-room - 1])
