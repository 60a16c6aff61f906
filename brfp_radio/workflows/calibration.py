"""Gains on the road: those that the user gives, their way into the sums, and their summary."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brfp_radio.bayes.curvature import FLAT, Curvature
from brfp_radio.errors import InputError
from brfp_radio.io.tables.gains import read_gains
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.gains.solution import GainSolution
from brfp_radio.measure.gains.table import GainTable, name_of
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.averages import STEADY, TIMED, Averaging
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.measure.gridding.weighting import Scheme, Weighting
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.settings.image import CalibrationSettings
from brfp_radio.spectral.bands import Banding

logger = logging.getLogger(__name__)

# What each --selfcal needs to keep of the data.
AVERAGING = {"off": None, "constant": STEADY, "auto": TIMED}


@dataclass(frozen=True)
class Gridder:
    """Sums chunks on a grid, once any `gains` are divided out. It pickles.

    The weights stay, and with them the beam. With `predicts` they follow the values instead, so
    that χ² is that of the data as they came against the gains times the sky.
    """

    grid: Grid
    averaging: Averaging | None
    gains: GainTable | None
    antenna_names: Sequence[Sequence[str]]
    predicts: bool = False
    weighting: Scheme | Weighting | None = None
    curvature: Curvature = FLAT
    banding: Banding | None = None

    def __call__(self, chunks: Iterable[Chunk]) -> Measurement:
        corrected = (self._corrected(each) for each in chunks)
        parts = self.banding(corrected) if self.banding else corrected
        return grid_chunks(parts, self.grid, self.averaging, self.weighting, self.curvature)

    def _corrected(self, chunk: Chunk) -> Chunk:
        if self.gains is None or chunk.baseline is None or chunk.time_s is None:
            return chunk
        execution, names = chunk.pointing.execution_key, self.antenna_names[chunk.pointing.dataset]
        factors = self.gains.corrections(
            execution, names, chunk.baseline, chunk.time_s, self.predicts
        )
        factors = factors[:, None].astype(chunk.values.dtype)
        weights = chunk.weights / np.abs(factors) ** 2 if self.predicts else chunk.weights
        return replace(chunk, values=chunk.values * factors, weights=weights)


def given_gains(settings: CalibrationSettings, observation: Observation) -> GainTable | None:
    """The gains of an earlier run, if they are asked for and are of this observation."""
    path = settings.gains_path
    if not observation.antenna_names or observation.time_range_s is None:
        if path:
            raise InputError(
                "--gains needs antennas and times, and a uv table has none; leave it out"
            )
        if settings.selfcal == "auto":
            logger.warning("--selfcal auto does nothing: a uv table names no antennas")
        return None
    if path is None:
        return None
    gains, (first, last) = read_gains(path), observation.time_range_s
    start, stop = gains.time_range_s
    known = set(gains.rows["antenna"].tolist())
    names = [{name_of(own, n) for n in range(len(own))} for own in observation.antenna_names]
    if last < start or first > stop or not known & set().union(*names):
        raise InputError(
            f"{path} is of another observation: it shares no antenna or no time with these data. "
            "Give --gains a run of the same observation"
        )
    if first < start or last > stop or not all(known & each for each in names):
        logger.warning("%s covers only some of the data; the rest are left as they are", path.name)
    return gains


def gains_summary(
    table: GainTable | None, found: GainSolution | None, grid: Grid
) -> dict[str, Any] | None:
    """The summary's "gains"; see docs/calibration.md."""
    if table is None:
        return None
    rows, scales = table.rows, found.time_scales_s if found else (None, None)
    shift = None if found is None else found.shift_covariance
    return {
        "found": bool(rows["phase_std"].any() or rows["amplitude_std"].any()),
        "amplitude_rms": float(np.sqrt(np.mean(np.log(rows["amplitude"]) ** 2))),
        "phase_rms_deg": float(np.sqrt(np.mean(rows["phase"] ** 2))),
        "amplitude_time_scale_s": scales[0],
        "phase_time_scale_s": scales[1],
        "position_std_arcsec": None
        if shift is None
        else (shift.trace() / 2) ** 0.5 * grid.cell_rad / ARCSEC,
    }
