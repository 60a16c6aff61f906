"""Which method better predicts data that it has not seen: a test that needs no true sky."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Bools
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.measure.gridding.noise import scramble
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.results.ingredients import reduced_chi2
from brfp_radio.results.moments import Records, column
from brfp_radio.workflows.plan import Task

logger = logging.getLogger(__name__)

ONE_IN = 5
SEED = 1


def cross_validate(task: Task) -> dict[str, float] | None:
    """Fit four baselines in five, and give each method's χ² for each real datum of the others."""
    grid = task.metadata.grid
    training, rest = (
        grid_chunks(_share(task.source.chunks(task.channel), grid, held_out), grid)
        for held_out in (False, True)
    )
    trained = {pointing.noise_group for pointing in training.exposures}
    rest = Measurement(
        grid=grid, exposures={p: e for p, e in rest.exposures.items() if p.noise_group in trained}
    )
    if not (training.n_visibilities and rest.n_visibilities):
        logger.warning("There are too few baselines for --cross-validate")
        return None
    inference = replace(task, spacings=None).infer(training)
    scales = inference.noise_scales
    imager = DirtyImager(training, inference.likelihood, scales, task.settings.beam)
    likelihood = inference.response.for_other(rest, scales)
    return {
        "n_held_out": rest.n_visibilities,
        "brfp_chi2": reduced_chi2(rest, scales, likelihood, inference.posterior.canvas_mean),
        "clean_chi2": reduced_chi2(
            rest, scales, likelihood, imager.on_canvas(imager.clean().model)
        ),
    }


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
