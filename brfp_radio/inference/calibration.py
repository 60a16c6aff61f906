"""A measurement's antenna gains, solved for along with its sky."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.priors.problem import Refit
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.inference.response import NoiseScales, view_numbers
from brfp_radio.measure.gains.coupling import Coupling, Seen
from brfp_radio.measure.gains.links import Links
from brfp_radio.measure.gains.schedule import GainSchedule, schedule_for
from brfp_radio.measure.gains.solution import GainSolution, SharedGains
from brfp_radio.measure.gains.solver import GainSolver
from brfp_radio.measure.gridding.averages import groups_of, radius_of
from brfp_radio.measure.gridding.measurement import Exposure, Measurement
from brfp_radio.measure.gridding.noise import BLOCK_SECONDS, block_of
from brfp_radio.measure.gridding.points import Points
from brfp_radio.measure.visibilities import Execution, Pointing
from brfp_radio.runtime.threads import in_threads

logger = logging.getLogger(__name__)

# The gains have settled once a round moves them by less than this χ² each. The sky's lattices
# change a little in every round, and so keep them moving by about a third of it.
SETTLED = 0.1


# An exposure's sample, and a sky's visibilities at its points.
Residual = tuple[Points, Complexes | float]


class _AveragedExposure:
    """An exposure's averages, and how they join the gains."""

    def __init__(self, pointing: Pointing, exposure: Exposure, schedule: GainSchedule) -> None:
        averages = exposure.averager.averages
        assert averages is not None
        self.exposure, self.averages = exposure, averages
        baseline, time_s = self.averages.baseline, self.averages.time_s
        self.first, self.second = schedule.slots(pointing.execution_key, baseline, time_s)
        link, member = groups_of(self.first * np.prod(schedule.shape) + self.second)
        self.ends = self.first[member], self.second[member]
        # How far each sample turns as the sky moves by a row, and by a column.
        self.turns = 2 * np.pi * exposure.grid.cell_rad * np.array([averages.v, -averages.u])
        factors = np.vstack([np.ones(len(link)), self.turns]).T.ravel()
        rows = (link[:, None] + len(member) * np.arange(3)).ravel()
        self._by_link = sparse.csc_array((factors, rows, 3 * np.arange(len(link) + 1)))
        self.weighted = averages.weighted
        self.block = block_of(baseline, time_s)

    def look_at(self, sky: Floats) -> None:
        """Find the sky's visibilities, and the data as they would be had they not been smeared."""
        averages, canvas = self.averages, self.exposure.canvas
        self.model = self.exposure.predict(sky, averages)
        self.radius_rad = radius_of(sky, canvas)
        self.smearing = averages.smearing_at(self.radius_rad)
        smearing = averages.smearing(sky, canvas, self.exposure.curvature)
        self.weighted = averages.weighted - averages.weights * smearing
        power, overlap = averages.weights * abs(self.model) ** 2, self.model.conj() * self.weighted
        self.power, self.overlap = (
            (self._by_link @ each).reshape(3, -1) for each in (power, overlap)
        )
        self.sharpness = self.turns * power @ self.turns.T

    def corrected(self, corrections: Complexes | None) -> Points:
        """The averages with each gain's correction applied."""
        averages, weighted = self.averages, self.weighted
        if corrections is not None:
            weighted = weighted * corrections[self.first] * corrections[self.second].conj()
        return Points(
            u=averages.u,
            v=averages.v,
            w=averages.w,
            weighted=weighted,
            weights=averages.weights,
            label=self.block,
        )

    def with_sample(self, points: Points) -> Exposure:
        """The exposure whose averages are these corrected ones."""
        exposure = self.exposure
        if points.weighted is self.weighted:
            return exposure.with_values(exposure.dirty, exposure.power, points)
        change = points.weighted - self.weighted
        dirty = exposure.image_of(change, points)
        power = np.sum((abs(points.weighted) ** 2 - abs(self.weighted) ** 2) / points.weights)
        return exposure.with_values(exposure.dirty + dirty, exposure.power + power, points)


class Calibration:
    """The gains of the exposures that name their antennas.

    `shared` is their prior, if other planes have measured them.
    """

    def __init__(self, measurement: Measurement, drifts: bool, shared: SharedGains | None) -> None:
        self._measurement = measurement
        named = {p: own for p, e in measurement.exposures.items() if (own := e.averager.averages)}
        seconds = max(each.averager.seconds for each in measurement.exposures.values())
        self._schedule = schedule_for(
            [(p.execution_key, own) for p, own in named.items()], seconds if drifts else None
        )
        self._tracks = {
            p: _AveragedExposure(p, measurement.exposures[p], self._schedule) for p in named
        }
        self._solver = GainSolver(self._schedule.shape)
        self._coupling: Coupling | None = None
        # The factor on the sky that the gains suit best, and theirs on the data since the last fit.
        self._scale = self._rescaling = 1.0
        self._movement = 0.0
        if shared is not None:
            means, covariances = shared.prior_for(self._schedule)
            self._solver.expected = means[:, None]
            for part, covariance in zip(self._solver.parts, covariances, strict=True):
                part.known = covariance

    @property
    def fitted_parameters(self) -> dict[Execution, float]:
        """Of the gains, as they count against the noise: quick changes cancel within its blocks."""
        blocks = 1 + self._schedule.step_s * (self._schedule.n_times - 1) / BLOCK_SECONDS
        fitted: dict[Execution, float] = {}
        for part in np.minimum(self._solver.determined, blocks):
            for (execution, _), count in zip(self._schedule.antennas, part, strict=True):
                fitted[execution] = fitted.get(execution, 0.0) + count
        return fitted

    @property
    def shift_covariance(self) -> Floats | None:
        """Of the position of the sky of the last fit, in pixels."""
        return None if self._coupling is None else self._coupling.shift_covariance

    @property
    def smearing(self) -> float:
        """The share of the latest sky that the averages have lost."""
        tracks = self._tracks.values()
        return float(
            np.average(
                [t.smearing for t in tracks], weights=[t.power[0].sum() + 1e-300 for t in tracks]
            )
        )

    def follow(
        self, fit: Fit, skies: Iterable[Floats], scales: NoiseScales, is_last: bool
    ) -> list[Residual]:
        """Fit the gains to a new sky, as each exposure sees it, under the priors that it had.

        The gains set the next sky's position. The last keeps its own.
        """
        views = zip(self._tracks.values(), skies, strict=True)
        list(in_threads(lambda each: each[0].look_at(each[1]), views))
        solver, links = self._solver, self._links_under(scales, may_shift=not is_last)
        solver.sky_parameters = float(fit.determined.sum())
        before = {part: part.offsets.copy() for part in solver.parts}
        self._movement, self._rescaling = 0.0, 1.0
        if not (solver.is_free and links.power.any()):
            return self.residuals(self._corrections)
        was = links.brightness(solver.corrections)
        solver.solve(links)
        solver.normalise(links)
        self._rescaling = links.brightness(solver.corrections) / was
        assert self._coupling is not None
        for part, covariance in self._coupling.covariances(fit).items():
            part.note_error(links, covariance)
            self._movement += part.distance_from(before[part]) / (2 * len(covariance))
        corrections = solver.corrections
        shift = links.shift(corrections)
        return [
            (
                track.corrected(corrections),
                track.model * (self._rescaling + 1j * (shift @ track.turns)),
            )
            for track in self._tracks.values()
        ]

    def residuals(self, corrections: Complexes | None = None) -> list[Residual]:
        """Against the latest sky; by default of the data as they came."""
        return [(track.corrected(corrections), track.model) for track in self._tracks.values()]

    def train(self, scales: NoiseScales, is_unfinished: bool = False) -> None:
        """Train the gains' priors, and fit them to the same sky again."""
        self._links = links = self._links_under(scales)
        if links.power.any():
            was = links.brightness(self._solver.corrections)
            self._solver.is_sky_unfinished = is_unfinished
            self._solver.solve(links, trains=True)
            self._scale = self._solver.normalise(links)
            self._rescaling *= links.brightness(self._solver.corrections) / was
        else:
            self._solver.forget()
        amplitude, phase = self._solver.parts
        logger.debug(
            "gains: amplitudes %.3g, %s; phases %.3g, %s",
            *(amplitude.std, amplitude.drift, phase.std, phase.drift),
        )

    def corrected(self) -> Measurement:
        """The data with the present gains divided out."""
        corrections = self._corrections
        exposures = in_threads(
            lambda t: t.with_sample(t.corrected(corrections)), self._tracks.values()
        )
        return replace(self._measurement, exposures=dict(zip(self._tracks, exposures, strict=True)))

    def marginal(self, data: Likelihood, scales: NoiseScales) -> Refit:
        """The likelihood of the corrected `data`, with the gains integrated out."""
        self._coupling = None
        if not self._solver.is_free:
            return Refit(data, self._rescaling)
        views = view_numbers(self._measurement)
        seen = [
            Seen(
                averages=track.averages,
                first=track.first,
                second=track.second,
                model=track.model,
                radius_rad=track.radius_rad,
                precision=scales[pointing.noise_group] ** -2,
                view=views[pointing],
            )
            for pointing, track in self._tracks.items()
        ]
        cell_rad = self._measurement.grid.cell_rad
        self._coupling = Coupling(seen, self._solver.parts, self._links, cell_rad, self.smearing)
        likelihood = self._coupling.likelihood(data, self._scale)
        return Refit(likelihood, self._rescaling, is_moving=self._movement > SETTLED)

    def solution(self, scales: NoiseScales) -> GainSolution:
        """The gains as they stand."""
        return GainSolution.of(
            self._schedule, self._solver, self._links_under(scales), self.shift_covariance
        )

    @property
    def _corrections(self) -> Complexes | None:
        return self._solver.corrections if self._solver.logarithms.any() else None

    def _links_under(self, scales: NoiseScales, may_shift: bool = True) -> Links:
        tracks = [(t, scales[p.noise_group] ** -2) for p, t in self._tracks.items()]
        first, second = np.hstack([track.ends for track, _ in tracks])
        sharpness = np.sum([precision * track.sharpness for track, precision in tracks], axis=0)
        return Links(
            shape=self._schedule.shape,
            first=first,
            second=second,
            power=np.hstack([precision * track.power for track, precision in tracks]),
            overlap=np.hstack([precision * track.overlap for track, precision in tracks]),
            sharpness=sharpness if may_shift else None,
        )
