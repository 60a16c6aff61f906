"""How close an image is to the truth, and how well its error bars hold."""

from math import radians

import numpy as np

from brfp_radio import ImageResult
from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.pairs.metrics import nmse
from scripts.family.cases import Case
from scripts.family.peer import Cleaned

# Pixels count as source, or as empty sky, by the smoothed truth's share of its peak.
SOURCE_LEVEL, EMPTY_LEVEL = 0.02, 1e-4


def score(case: Case, result: ImageResult, cleaned: Cleaned) -> dict[str, float]:
    """The figures that docs/accuracy.md defines."""
    cell = case.cell_arcsec * ARCSEC
    theirs = cleaned.beam.kernel(cell)
    ours = _beam_of(result).kernel(cell)
    truth, mean = case.truth, result.mean.astype(float)
    seen = convolved(truth, theirs)
    source, empty = seen > SOURCE_LEVEL * seen.max(), seen < EMPTY_LEVEL * seen.max()
    at_beam = convolved(truth, ours)
    beam_z = np.abs(result.image - at_beam) / result.image_std
    faint = (at_beam > case.map_noise) & (at_beam < 4 * case.map_noise)

    return {
        "gain": nmse(truth, cleaned.image / theirs.sum()) / nmse(truth, mean),
        "beam_gain": beam_gain(case, mean, cleaned),
        "in95": (np.abs(mean - truth) < 1.96 * result.std)[source].mean(),
        "beam95": (beam_z < 1.96)[source].mean(),
        "beam68": (beam_z < 1)[source].mean(),
        "faint95": (beam_z < 1.96)[faint].mean(),
        "blank": np.median(result.image_std[empty]) / case.map_noise,
        "flux_z": (result.summary["flux_jy"] - truth.sum()) / result.summary["flux_std_jy"],
    }


def beam_gain(case: Case, mean: Floats, cleaned: Cleaned) -> float:
    kernel = cleaned.beam.kernel(case.cell_arcsec * ARCSEC)
    truth, theirs, ours = (convolved(each, kernel) for each in (case.truth, cleaned.model, mean))
    return nmse(truth, theirs) / nmse(truth, ours)


def overall(scores: list[dict[str, float]]) -> dict[str, float]:
    """Geometric means of the gains, medians of the coverages, and the worst of each."""
    column = {key: np.array([each[key] for each in scores]) for key in scores[0]}
    return {
        "mean gain": np.exp(np.log(column["gain"]).mean()),
        "median gain": np.median(column["gain"]),
        "worst gain": column["gain"].min(),
        "mean beam_gain": np.exp(np.log(column["beam_gain"]).mean()),
        "median beam_gain": np.median(column["beam_gain"]),
        "worst beam_gain": column["beam_gain"].min(),
        "median in95": np.median(column["in95"]),
        "median beam95": np.median(column["beam95"]),
        "median beam68": np.median(column["beam68"]),
        "worst beam95": column["beam95"].min(),
        "median faint95": np.median(column["faint95"]),
        "worst faint95": column["faint95"].min(),
        "median blank": np.median(column["blank"]),
        "rms flux_z": np.sqrt(np.mean(column["flux_z"] ** 2)),
        "worst flux_z": np.abs(column["flux_z"]).max(),
    }


def _beam_of(result: ImageResult) -> Beam:
    beam = result.beam
    return Beam(
        major_rad=beam.major.to_value("rad"),
        minor_rad=beam.minor.to_value("rad"),
        angle_rad=radians(beam.pa.to_value("deg")),
    )
