"""The adaptive prior: a variance that follows the brightness, trained by the evidence.

It starts empty. Each round adds what stands out of the residual, shapes the prior after the image
so far, conditions it on the data, and trains it. The early rounds keep only the coefficients that
matter most, so that the last two cost more than all the others.
"""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import Basis, Term
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.adaptive.compact import CompactSources
from brfp_radio.bayes.priors.adaptive.detection import Detection, detect
from brfp_radio.bayes.priors.adaptive.faint import faint_sky
from brfp_radio.bayes.priors.adaptive.positivity import NO_SUPPORTS, lift_bowls
from brfp_radio.bayes.priors.adaptive.scales import Scale, scales_for, skirts_for
from brfp_radio.bayes.priors.problem import Problem, Refit
from brfp_radio.bayes.solvers.solver import Fit, Prior, condition
from brfp_radio.progress import track
from brfp_radio.settings.advice import advice

log = logging.getLogger(__name__)

# The last round keeps at least this many coefficients, which take a tenth of a second.
CHEAP = 3000
# Before this stage, images are too rough for their dips to be bowls.
FIRST_LIFT = 2
# The prior is still growing while the residual holds something this many times the noise.
STILL_GROWING = 10.0
# A run repeats at most so many rounds for the sky, and as many for the likelihood's own unknowns.
PATIENCE = 12


def fit_adaptive(problem: Problem) -> SkyPosterior:
    """Grow and train the prior, and condition it on the data."""
    model, rounds, repeats = _Model(problem), problem.tuning.rounds, Counter[str]()
    for stage in track(range(rounds), "Training the prior", rounds):
        model.improve(stage)
        while causes := [each for each in model.unsettled(stage) if repeats[each] < PATIENCE]:
            model.improve(stage)
            repeats[causes[0]] += 1
        if model.is_empty:
            break
    if model.peak > 2 * STILL_GROWING:
        log.warning(
            "The model leaves a residual of %.0f times the noise, so its error bars are too "
            "narrow. %s",
            *(model.peak, advice("poor_fit")),
        )
    return model.posterior()


class _Model:
    """What one round hands to the next. `score` and `peak` are those of the last detection."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tuning = problem, problem.tuning
        self._searched = scales_for(problem)
        self._scales = self._searched + skirts_for(self._searched, problem)
        self._compact = CompactSources(problem.resolution, problem.tuning)
        # Where absorption was detected; and those places with the dips that refused a lift.
        self._absorbers: Bools = np.zeros(problem.likelihood.dirty.shape, dtype=bool)
        self._absorbing = self._absorbers.copy()
        # The pixels that hold bowls up, and the peaks at which the last prior tried a spike.
        self._supports = self._probed = NO_SUPPORTS
        self._unlifted: Floats = np.zeros(0)
        self._finest_std: Floats = np.zeros(0)
        self._rounds = self._least_room = 0
        self._nodes: list[tuple[Scale, Bools]] = []
        self.fit: Fit | None = None
        self._refit = Refit(problem.likelihood)
        self.score, self.peak = np.inf, 0.0

    @property
    def is_empty(self) -> bool:
        return self.fit is None or not len(self.fit.prior.basis)

    def unsettled(self, stage: int) -> Iterator[str]:
        """What asks for another round at this stage."""
        middle, last = self._tuning.rounds // 2, self._tuning.rounds - 1
        if stage == middle and self._refit.is_moving:
            yield "unknowns"
        if 0 < stage < middle and self.score > STILL_GROWING:
            yield "sky"
        if stage < last and self._is_crowded(stage):
            yield "sky"

    def improve(self, stage: int) -> None:
        """Run one round, at a stage from zero up."""
        brightness, sharp, found = self._learn()
        problem, growth, to_come = (
            self._problem,
            self._tuning.growth,
            self._tuning.rounds - 1 - stage,
        )
        # A residual that hardly falls shows too few coefficients for so rich a field.
        if self._rounds > 1 and found.score > max(STILL_GROWING, self.score / growth):
            self._least_room = round(growth**2 * sum(nodes.sum() for _, nodes in self._nodes))
        # So does a noise that still falls this late. It cannot settle until all are let in.
        if self._is_crowded(stage):
            self._least_room = problem.solver.capacity
        self.score, self.peak = found.score, found.peak
        brightness += found.points
        if stage and to_come:
            self._compact.adopt(brightness, problem.likelihood.stationary.noise, sharp)
        # Late enough for the lattices to be trained, and early enough to train a source.
        self._probed = self._compact.candidates(brightness) if to_come in (2, 3) else NO_SUPPORTS
        brightness += found.brightness
        self._compact.add_halos(brightness)
        if problem.hint is not None:
            np.maximum(brightness, problem.hint, out=brightness)
        before = self._fluxes()
        prior = self._prior(brightness, self._dips(stage), growth**-to_come)
        self.fit = None  # Free the last factor before the next is made.
        solver = problem.solver.for_training if to_come else problem.solver
        self.fit = condition(problem.likelihood, prior, solver, self._start(prior, before))
        self._unlifted = self.fit.coefficients
        # The data refuse to lift an unfinished sky, whose dips are its neighbours' sidelobes. Were
        # they taken for negative sky, their bowls would stay to the end.
        if to_come and self._is_crowded(stage):
            self._absorbing = self._absorbers.copy()
        elif stage >= FIRST_LIFT:
            lift = lift_bowls(self.fit, problem, self._absorbing, self._supports)
            self.fit, self._supports, self._absorbing = lift.fit, lift.supports, lift.negative
        self._rounds += 1
        log.debug(
            "round %d: residual peak %+.1f σ, %d coefficients, %d supports, flux %.4g",
            *(self._rounds, found.score * (-1 if np.any(found.absorbing) else 1)),
            *(len(prior.basis), len(self._supports), self.fit.coefficients.sum()),
        )

    def posterior(self) -> SkyPosterior:
        """The last fit, with the faint sky beside it."""
        fit, problem = self.fit, self._problem
        assert fit is not None
        faint = faint_sky(fit, self._scales[0], self._finest_std, problem)
        if faint.mean is not None:
            seen = fit.prior.basis.analyse(fit.likelihood.apply(faint.mean.astype(np.float32)))
            fit = fit.with_force(-fit.prior.std * seen)
        return SkyPosterior(
            shape=problem.field, fit=fit, faint_mean=faint.mean, grains=faint.grains
        )

    def _is_crowded(self, stage: int) -> bool:
        """In a crowded field the noise goes on falling, and each fall uncovers more of the sky."""
        return self._refit.is_quieter and stage >= self._tuning.rounds // 2

    def _learn(self) -> tuple[Floats, Ints, Detection]:
        """Train on the last fit: the lattices' brightness, the sharp peaks, and what it missed."""
        fit, problem = self.fit, self._problem
        extended: Floats = np.zeros(self._absorbing.shape)
        model, sharp = extended, NO_SUPPORTS
        if fit is not None:
            problem, refit = problem.after(fit)
            self._problem, self._refit = problem, refit
            model, extended = refit.scale * fit.image, refit.scale * self._train(fit)
            spikes = slice(len(fit.whitened) - len(self._probed), None)
            score = fit.whitened[spikes] / np.sqrt(np.maximum(fit.determined[spikes], 1e-15))
            sharp = self._probed[score > self._tuning.sharp_score]
        found = detect(model, self._searched, problem, robust=self._rounds > 1)
        self._absorbers |= found.absorbing
        self._absorbing |= found.absorbing
        # A negative dip earns variance only where it was detected as absorption. Otherwise a bowl
        # would feed on itself.
        np.abs(extended, out=extended, where=self._absorbing)
        return np.maximum(extended, 0, out=extended), sharp, found

    def _train(self, fit: Fit) -> Floats:
        """Update the scales and the compact sources; returns the image without those sources."""
        end, step, expected = 0, 0, 1.0
        for (scale, nodes), part in zip(self._nodes, fit.prior.basis.slices, strict=False):
            # The skirts come after the other scales, and start again from their narrowest.
            expected, step = expected if scale.step > step else 1.0, scale.step
            expected = scale.train(nodes, fit.whitened[part], fit.determined[part], expected)
            end = part.stop
        is_extended = np.arange(len(fit.whitened)) < end
        is_extended[self._compact.refine(fit, end)] = True
        # A variance that followed the lift would make the next lift cheaper, and raise a pedestal.
        return fit.prior.basis.synthesise(self._unlifted * is_extended)

    def _fluxes(self) -> dict[Scale, Floats]:
        """Of the last fit before its lift, at every node of the scales that it used."""
        tables: dict[Scale, Floats] = {}
        start = 0
        for scale, nodes in self._nodes:
            tables[scale] = np.zeros(nodes.shape)
            tables[scale][nodes] = self._unlifted[start : (start := start + nodes.sum())]
        return tables

    def _start(self, prior: Prior, fluxes: dict[Scale, Floats]) -> Floats:
        """Those fluxes, whitened by a new prior. Compact sources start from nothing."""
        start = np.zeros(len(prior.std))
        for (scale, nodes), part in zip(self._nodes, prior.basis.slices, strict=False):
            if scale in fluxes:
                start[part] = self._refit.scale * fluxes[scale][nodes] / prior.std[part]
        return start

    def _dips(self, stage: int) -> Floats | float:
        """What stays negative once the bowls are lifted. It may be absorption, only half fitted."""
        if self.fit is None or stage <= FIRST_LIFT:
            return 0.0
        return np.where(self._absorbing, 0, np.maximum(-self.fit.image, 0))

    def _prior(self, brightness: Floats, dips: Floats | float, share: float) -> Prior:
        """The lattices' terms, with this share of the nodes that matter; then the others."""
        data = self._problem.likelihood
        finest, *wider = self._scales
        single = brightness.astype(np.float32)
        stds = [finest.std(brightness + dips), *(scale.std(single) for scale in wider)]
        importances = [
            (std / data.flux_noise(scale.sigma)) ** 2
            for scale, std in zip(self._scales, stds, strict=True)
        ]
        cut = self._cut(np.concatenate([each.ravel() for each in importances]), share)
        self._finest_std, self._nodes, parts = stds[0], [], []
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

    def _cut(self, importances: Floats, share: float) -> float:
        """The importance that a coefficient must pass to be in this round."""
        wanted = importances[importances > self._tuning.least_importance]
        solver = self._problem.solver
        capacity = solver.capacity
        room = max(CHEAP * share**0.5, self._least_room, share * min(len(wanted), capacity))
        room = min(round(room), capacity)
        if share == 1 and len(wanted) > capacity:
            log.warning(
                "The image has more detail than the solver can take: it keeps the %d most "
                "important of %d coefficients, so faint fine structure is smoothed and its error "
                "bars are narrow. %s",
                *(capacity, len(wanted), advice(solver.limit)),
            )
        if len(wanted) <= room:
            return self._tuning.least_importance
        return float(np.partition(wanted, -room - 1)[-room - 1])
