"""A continuum image's one frequency, and the scaling of a wide band to it."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.settings.advice import advice
from brfp_radio.settings.image import ModelSettings
from brfp_radio.spectral.windows import can_shift, doppler_range

logger = logging.getLogger(__name__)

# A reference frequency further than this factor from the band is taken for a slip of the unit.
FURTHEST_REFERENCE = 4.0


def band_of(
    observation: Observation, model: ModelSettings, rest_hz: float | None = None
) -> SpectralAxis:
    """One channel as wide as the selected band, at the reference frequency.

    Its rest frequency is `rest_hz`, or else any that the file gives for the first window.
    """
    if not observation.has_frequency and (model.spectral_index or model.reffreq):
        raise InputError(advice("no_frequencies"))
    windows = observation.windows
    frame = model.reference_frame if all(can_shift(each, observation) for each in windows) else ""
    if model.reference_hz and model.reference_frame not in ("", frame, windows[0].frame):
        logger.warning(
            "The data cannot be shifted to %s, so the reference frequency is taken in their frame",
            model.reference_frame,
        )
    edges = [
        (each.frequency_hz + side * each.width_hz / 2) * factor
        for each in windows
        for side, factor in zip(
            (-1, 1), doppler_range(each, observation, frame or each.frame), strict=True
        )
    ]
    low, high = float(min(map(min, edges))), float(max(map(max, edges)))
    reference = model.reference_hz or (low + high) / 2
    if not low / FURTHEST_REFERENCE <= reference <= high * FURTHEST_REFERENCE:
        raise InputError(
            f"{advice('far_reference', given=model.reffreq)}, at {low / 1e9:.6g} to "
            f"{high / 1e9:.6g} GHz"
        )
    frames = {frame or each.frame for each in windows}
    return SpectralAxis(
        first_hz=reference,
        # FITS forbids a step of zero, which is all that a table without a bandwidth gives.
        step_hz=max(high - low, 1.0),
        frame=frames.pop() if len(frames) == 1 else "",
        rest_hz=rest_hz or windows[0].rest_frequency_hz,
    )


def at_reference(chunks: Iterable[Chunk], index: float, reference_hz: float) -> Iterator[Chunk]:
    """What the chunks would hold at the reference frequency, if the sky grows as ν^index.

    The weights follow the values, so the likelihood of such a sky is exact.
    """
    for chunk in chunks:
        if index:
            gain = ((chunk.frequency_hz / reference_hz) ** index).astype(chunk.weights.dtype)
            chunk = replace(chunk, values=chunk.values / gain, weights=chunk.weights * gain**2)
        yield chunk
