"""What of a selection applies to uv tables, which know only baselines."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.selection.uvrange import UvRange, parse_uvrange
from brfp_radio.io.vis.uvtable.reader import LoadedPart, open_uv_tables
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.gridding.coverage import even_sample
from brfp_radio.settings.option import flag_of, warn_of_no_effect
from brfp_radio.settings.selection import Selection

_NOT_IN_TABLES = (
    "field",
    "spw",
    "antenna",
    "scan",
    "intent",
    "timerange",
    "phasecenter",
    "observation",
    "cont_dat",
)


def open_selected_tables(paths: Sequence[Path], selection: Selection) -> Observation:
    """Open uv tables, and keep the baselines within --uvrange."""
    for name in _NOT_IN_TABLES:
        if getattr(selection, name):
            raise InputError(
                f"{flag_of(name)} does not apply to a uv table such as {paths[0]}, which holds "
                "only baselines and visibilities. Leave it out; --uvrange does apply."
            )
    if selection.polarised:
        raise InputError(
            f"--stokes {selection.stokes} needs several correlations, and a uv table such as "
            f"{paths[0]} has one value a row. Leave it out, or image the Measurement Set."
        )
    for name in ("datacolumn", "reader", "stokes"):
        if getattr(selection, name) != getattr(Selection(), name):
            warn_of_no_effect(name, "on what is read of a uv table, which has one value a row")
    texts = (selection.for_file(index, len(paths)).text("uvrange") for index in range(len(paths)))
    rings = tuple(map(parse_uvrange, texts))
    observation = open_uv_tables(paths, selection)
    if not any(rings):
        return observation
    if not observation.has_frequency and any(ring.metres for ring in rings):
        raise InputError(
            f"--uvrange is in metres, but {paths[0]} has no frequency. "
            "Give it in wavelengths, as in '>40klambda', or give --frequency."
        )
    return _within(observation, rings)


def _within(whole: Observation, rings: tuple[UvRange, ...]) -> Observation:
    """Each chunk, which has one channel, is cut to its file's rings."""
    parts, uvw = [], []
    for chunk in whole.chunks():
        keep = rings[chunk.pointing.dataset].holds(chunk.uvw_m, chunk.frequency_hz[0])
        if keep.any():
            uvw_m, values, weights = chunk.uvw_m[keep], chunk.values[keep], chunk.weights[keep]
            parts.append(LoadedPart(replace(chunk, uvw_m=uvw_m, values=values, weights=weights)))
            uvw.append(uvw_m * (chunk.frequency_hz[0] / SPEED_OF_LIGHT))
    if not uvw:
        length = np.hypot(whole.uvw_sample[:, 0], whole.uvw_sample[:, 1]) / 1e3
        raise InputError(
            f"--uvrange leaves no baseline: they span {length.min():.4g}~{length.max():.4g}klambda."
        )
    kept = np.concatenate(uvw)
    return replace(whole, parts=tuple(parts), uvw_sample=even_sample(kept), n_samples=len(kept))
