"""Which method better predicts data that it has not seen: a test that needs no true sky."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from brfp_radio.arrays import Bools, Floats, scramble
from brfp_radio.inference.companions.taylor import TaylorCompared
from brfp_radio.inference.compared import Compared
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import Chunk, NoiseGroup
from brfp_radio.results.ingredients import reduced_chi2
from brfp_radio.results.moments import Records, column
from brfp_radio.runtime.timings import Timings
from brfp_radio.workflows.calibration import Gridder
from brfp_radio.workflows.companions.terms import Terms
from brfp_radio.workflows.plan import Source, Task

logger = logging.getLogger(__name__)

ONE_IN = 5
SEED = 1


@dataclass(frozen=True)
class _Training:
    """A source without the baselines that are held out, or with only those."""

    whole: Source
    grid: Grid
    held_out: bool = False

    def chunks(self, channel: int) -> Iterator[Chunk]:
        return _share(self.whole.chunks(channel), self.grid, self.held_out)

    def measure(self, channel: int, gridder: Gridder) -> Measurement:
        return gridder(self.chunks(channel))


def for_training(task: Task) -> Task:
    """The task without the baselines that are held out."""
    source = _Training(task.source, task.metadata.grid)
    slices = task.slices and replace(task.slices, is_training=True)
    return replace(task, source=source, spacings=None, slices=slices)


def cross_validate(task: Task) -> dict[str, float] | None:
    """Fit four baselines in five, and give each method's χ² for each real datum of the others."""
    gridder, chunks = task.gridder, partial(task.source.chunks, task.channel)
    others = _Training(task.source, gridder.grid, held_out=True)
    task = for_training(task)
    training = task.source.measure(task.channel, gridder)
    trained = {pointing.noise_group for pointing in training.exposures}

    def held_out(gains: GainTable | None) -> Measurement:
        """The gains are part of the prediction, so the data's own weights still hold."""
        predicting = replace(gridder, averaging=None, gains=gains, predicts=True, weighting=None)
        rest = predicting(_share(chunks(), gridder.grid, held_out=True))
        return replace(
            rest, exposures={p: e for p, e in rest.exposures.items() if p.noise_group in trained}
        )

    as_given = held_out(task.gains)
    if not (training.n_visibilities and as_given.n_visibilities):
        logger.warning("There are too few baselines for --cross-validate")
        return None
    if task.settings.model.nterms > 1:
        return _with_terms(task, others, trained)
    inference, settings = task.infer(training), task.settings
    ours = as_given if inference.gains is None else held_out(task.all_gains(inference.gains))
    is_selfcal, scales = settings.calibration.is_selfcal, inference.noise_scales
    imager = task.imager(training, inference.likelihood, scales, inference.gains)
    cleaned = Compared(inference, imager, is_selfcal, task.regridder(None))

    def chi2(rest: Measurement, sky: Floats) -> float:
        return reduced_chi2(rest, scales, inference.response.for_other(rest, scales), sky)

    return {
        "n_held_out": ours.n_visibilities,
        "brfp_chi2": chi2(ours, inference.posterior.canvas_mean),
        "clean_chi2": chi2(ours if is_selfcal else as_given, cleaned.sky),
    }


def _with_terms(task: Task, others: Source, trained: set[NoiseGroup]) -> dict[str, float]:
    """The same for a plane with spectral terms, whose task has the training data."""
    terms = Terms(replace(task, timings=Timings()))
    inference, cleaned = terms.inference, terms.compared
    scales, gains = inference.noise_scales, task.all_gains(inference.gains)

    def score(gains: GainTable | None, by: TaylorCompared | None) -> tuple[int, float]:
        predicting = replace(
            task.gridder, averaging=None, gains=gains, predicts=True, weighting=None
        )
        rest = terms.flat(others, predicting, trained, by)
        sky = by.sky if by else inference.posterior.canvas_mean
        likelihood = inference.response.for_other(rest, scales)
        return rest.n_visibilities, reduced_chi2(rest, scales, likelihood, sky)

    count, ours = score(gains, None)
    theirs = score(gains if task.settings.calibration.is_selfcal else task.gains, cleaned)[1]
    return {"n_held_out": count, "brfp_chi2": ours, "clean_chi2": theirs}


def pooled(records: Records) -> dict[str, float] | None:
    """The cross-validations in the summaries of many planes, as one."""
    if not (
        found := [each["cross_validation"] for each in records if each.get("cross_validation")]
    ):
        return None
    counts = [each["n_held_out"] for each in found]
    means = {key: float(np.average(column(found, key), weights=counts)) for key in found[0]}
    return means | {"n_held_out": sum(counts)}


def is_held_out(chunk: Chunk, grid: Grid) -> Bools:
    """For each row. Whole baselines go together, since their calibration errors are shared."""
    if chunk.baseline is not None:
        first, second = np.sort(np.divmod(chunk.baseline, 65_536), axis=0)
    else:
        # A table names no baselines: use cells of the Fourier grid, each with its conjugate.
        cells = chunk.uvw_m[:, :2] * (chunk.frequency_hz[0] / SPEED_OF_LIGHT * grid.cell_rad)
        cells = np.rint(cells * max(grid.shape))
        first, second = (cells * np.sign(cells @ [0.5, max(grid.shape)])[:, None]).T
    return scramble(scramble(first, second), np.array([SEED])) % ONE_IN == 0


def _share(chunks: Iterable[Chunk], grid: Grid, held_out: bool) -> Iterator[Chunk]:
    for chunk in chunks:
        kept = (is_held_out(chunk, grid) == held_out)[:, None]
        if (weights := chunk.weights * kept).any():
            yield replace(chunk, values=chunk.values * kept, weights=weights)
