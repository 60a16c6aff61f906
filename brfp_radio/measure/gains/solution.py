"""What a fit has learnt of the gains, and one set of them for many planes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats
from brfp_radio.measure.gains.links import Links
from brfp_radio.measure.gains.offsets import LEAST_EVIDENCE, OffsetLikelihood, trained_stds
from brfp_radio.measure.gains.schedule import GainSchedule
from brfp_radio.measure.gains.solver import MOST_STD, GainSolver
from brfp_radio.measure.gains.table import ROW, GainTable, name_of
from brfp_radio.measure.visibilities import Execution


@dataclass(frozen=True, kw_only=True, eq=False)
class GainSolution:
    """Arrays have the schedule's shape. Pairs are for the amplitudes, then for the phases.

    Attributes
    ----------
    logarithms : ndarray
        The logarithm of each gain's amplitude, plus i times its phase.
    stds : pair of ndarray
        The errors of those two parts, about their mean over the antennas.
    phase_noise : ndarray
        The phase's error, were the sky known.
    time_scales_s : pair of float or None
        Of the drifts, where the data asked for any.
    likelihoods : pair of OffsetLikelihood
        What these data alone say of the offsets.
    shift_covariance : ndarray, shape (2, 2), or None
        What the phases leave uncertain of the sky's position, in pixels.
    """

    schedule: GainSchedule
    logarithms: Complexes
    stds: Sequence[Floats]
    phase_noise: Floats
    is_observed: Bools
    time_scales_s: Sequence[float | None] = (None, None)
    likelihoods: Sequence[OffsetLikelihood] = ()
    shift_covariance: Floats | None = None

    @classmethod
    def of(
        cls,
        schedule: GainSchedule,
        solver: GainSolver,
        links: Links,
        shift_covariance: Floats | None,
    ) -> "GainSolution":
        variances = [
            part.smoother(links).variance_given(_about_mean(part.covariance)) * part.is_free
            for part in solver.parts
        ]
        is_observed = links.information > 0
        # With no sky to tell when an antenna had data, its first and last times stand for all.
        is_observed[:, [0, -1]] |= ~is_observed.any(axis=1, keepdims=True)
        return cls(
            schedule=schedule,
            logarithms=solver.logarithms,
            stds=list(np.sqrt(variances)),
            phase_noise=solver.phase_noise,
            is_observed=is_observed,
            time_scales_s=[
                p.drift.steps * schedule.step_s if p.drift else None for p in solver.parts
            ],
            likelihoods=[part.likelihood for part in solver.parts],
            shift_covariance=shift_covariance,
        )

    def table(self, names: Sequence[Sequence[str]]) -> GainTable:
        """`names` are those of each file's antennas."""
        schedule, rows = self.schedule, np.empty(self.schedule.shape, ROW)
        for own, ((file, execution), number) in zip(rows, schedule.antennas, strict=True):
            own["file"], own["execution"], own["antenna_id"] = file, execution, number
            own["antenna"] = name_of(names[file] if names else (), number)
        rows["time"], rows["interval"] = schedule.time_s, schedule.step_s
        rows["amplitude"], rows["phase"] = (
            np.exp(self.logarithms.real),
            np.degrees(self.logarithms.imag),
        )
        rows["amplitude_std"], rows["phase_std"] = (
            rows["amplitude"] * self.stds[0],
            np.degrees(self.stds[1]),
        )
        rows["coherence"] = np.exp(-(self.phase_noise**2) / 2)
        return GainTable(rows[self.is_observed])


@dataclass(frozen=True, eq=False)
class SharedGains:
    """Constant gains that several planes have measured together, as a prior for each plane."""

    antennas: Sequence[tuple[Execution, int]]
    logarithms: Complexes
    covariances: Sequence[Floats]
    prior_stds: Sequence[float]

    def prior_for(self, schedule: GainSchedule) -> tuple[Complexes, list[Floats]]:
        """The means and the covariances. An antenna that those planes lacked is unmeasured."""
        row_of = {antenna: row for row, antenna in enumerate(self.antennas)}
        rows = np.array([row_of.get(antenna, -1) for antenna in schedule.antennas])
        return np.append(self.logarithms, 0)[rows], [
            np.pad(covariance, (0, 1))[np.ix_(rows, rows)] + np.diag((rows < 0) * std**2)
            for covariance, std in zip(self.covariances, self.prior_stds, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class GainErrors:
    """What pooled gains leave uncertain of all the sky: its scale, and its position in pixels."""

    scale_std: float
    shift_covariance: Floats | None

    @classmethod
    def of(cls, shared: SharedGains, solutions: Sequence[GainSolution]) -> "GainErrors":
        shifts = [each.shift_covariance for each in solutions if each.shift_covariance is not None]
        # Each baseline has two antennas' amplitudes.
        scale_std = 2 * float(np.sqrt(shared.covariances[0].mean()))
        return cls(scale_std, min(shifts, key=np.trace, default=None))


def pooled(solutions: Sequence[GainSolution]) -> tuple[GainSolution, SharedGains | None]:
    """One set of constant gains for the planes of these, and its error if they ask for any."""
    schedules = [each.schedule for each in solutions]
    antennas = sorted({antenna for each in schedules for antenna in each.antennas})
    likelihoods = [
        OffsetLikelihood(np.zeros((len(antennas),) * 2), np.zeros(len(antennas))) for _ in range(2)
    ]
    for solution in solutions:
        rows = [antennas.index(antenna) for antenna in solution.schedule.antennas]
        for total, own in zip(likelihoods, solution.likelihoods, strict=True):
            total.information[np.ix_(rows, rows)] += own.information
            total.force[rows] += own.force
    stds, evidence = trained_stds(likelihoods, [*MOST_STD.values()])
    stds = stds if evidence > LEAST_EVIDENCE else [0.0, 0.0]
    covariances = [each.covariance(std) for each, std in zip(likelihoods, stds, strict=True)]
    amplitudes, phases = (c @ each.force for c, each in zip(covariances, likelihoods, strict=True))
    schedule = GainSchedule(
        antennas=tuple(antennas),
        start_s={key: time for each in schedules for key, time in each.start_s.items()},
        step_s=max(each.step_s for each in schedules),
        n_times=1,
    )
    solution = GainSolution(
        schedule=schedule,
        logarithms=(amplitudes + 1j * phases)[:, None],
        stds=[np.sqrt(_about_mean(each))[:, None] for each in covariances],
        phase_noise=np.zeros(schedule.shape),
        is_observed=np.ones(schedule.shape, bool),
    )
    shared = SharedGains(antennas, amplitudes + 1j * phases, covariances, stds)
    return solution, shared if any(stds) else None


def _about_mean(covariance: Floats) -> Floats:
    """The variance of each offset less the mean of them all."""
    return np.maximum(covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean(), 0)
