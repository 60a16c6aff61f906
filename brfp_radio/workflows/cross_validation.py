"""Which method better predicts data that it has not seen: a test that needs no true sky."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Bools
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import infer
from brfp_radio.inference.memory import solver_within
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.measure.gridding.noise import scramble
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.results.plane import reduced_chi2
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)

ONE_IN = 5
SEED = 1


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """χ² for each real datum held out, with the weights as given."""

    n_held_out: int
    brfp_chi2: float
    clean_chi2: float


def cross_validate(
    read: Callable[[], Iterable[Chunk]], grid: Grid, settings: Settings
) -> CrossValidation | None:
    """Fit four baselines in five and predict the others. `read` streams the data afresh."""
    training = grid_chunks(_share(read(), grid, held_out=False), grid)
    rest = grid_chunks(_share(read(), grid, held_out=True), grid)
    trained = {pointing.noise_group for pointing in training.exposures}
    rest = Measurement(
        grid=grid, exposures={p: e for p, e in rest.exposures.items() if p.noise_group in trained}
    )
    if not (training.n_visibilities and rest.n_visibilities):
        logger.warning("There are too few baselines for --cross-validate")
        return None
    model, solver = settings.model, solver_within(training, settings)
    inference = infer(training, prior=model.prior, noise_scale=model.noise_scale, solver=solver)
    imager = DirtyImager(training, inference, settings.beam)
    scales = inference.noise_scales
    likelihood = inference.likelihood_for(rest)
    return CrossValidation(
        n_held_out=rest.n_visibilities,
        brfp_chi2=reduced_chi2(rest, scales, likelihood, inference.posterior.canvas_mean),
        clean_chi2=reduced_chi2(rest, scales, likelihood, imager.on_canvas(imager.clean().model)),
    )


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
