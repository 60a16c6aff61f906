"""What the user is told about a cube: each thing once, with the channels that it concerns."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.inference.response import NoiseScales
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.observation import Observation
from brfp_radio.results.moments import Records
from brfp_radio.workflows import biases
from brfp_radio.workflows.cube.shared import ChannelRange

logger = logging.getLogger(__name__)

NO_DATA = "all their data are flagged, or lie outside the selection"
MOST_RANGES = 8
# Noise alone stays below this, even among millions of beams.
LEFTOVER_SIGMAS = 6.0


def announce(axis: SpectralAxis, oversampling: float) -> None:
    first, last = axis.velocity_km_s[[0, -1]]
    logger.info(
        "%d channels of %.4g kHz, from %.2f to %.2f km/s %s%s",
        *(axis.n_channels, abs(axis.step_hz) / 1e3, first, last, axis.frame),
        ", optical" * (axis.veltype == "optical"),
    )
    if oversampling > 1.05:
        logger.warning(
            "The data's channels are up to %.2g times as wide as the cube's, so neighbouring "
            "planes repeat the same data. A wider --width loses nothing",
            oversampling,
        )


def report_scales(
    ranges: Sequence[ChannelRange], scales: Mapping[int, NoiseScales], observation: Observation
) -> None:
    """Give the scales of each file's longest range."""
    reported: NoiseScales = {}
    for channel_range in sorted(ranges, key=lambda each: len(each.channels)):
        own = scales[channel_range.channels[0]].items()
        reported |= {group: scale for group, scale in own if group[0] == channel_range.dataset}
    biases.report_noise_scales(reported, observation)


def report_channels(records: Records, n_invalid: int) -> None:
    """Warn of blank channels, and pass on the channels' own warnings, one of each kind."""
    blank: dict[str, list[int]] = defaultdict(list)
    for channel, record in enumerate(records):
        if reason := record.get("blank"):
            blank[reason].append(channel)
    if all("blank" in record for record in records):
        raise InputError(next(reason for reason in blank if reason != NO_DATA))
    if n_invalid:
        logger.warning("%s unflagged samples were left out as NaN or weightless", f"{n_invalid:,}")
    for reason, channels in blank.items():
        logger.warning("%s: blank (NaN) and left out of the sums: %s", named(channels), reason)
    for texts in _by_kind(enumerate(record.get("warnings", {}) for record in records)):
        brightest = max(texts, key=lambda channel: records[channel]["brfp"]["peak_jy_per_beam"])
        logger.warning("%s: %s", named(texts), texts[brightest])
    if own := [
        at for at, record in enumerate(records) if record.get("shares_noise_scale") is False
    ]:
        logger.info("%s: noise unlike that of the others, and so measured anew", named(own))


def report_slabs(slabs: Iterable[tuple[range, Mapping[str, str]]]) -> None:
    """Pass on the warnings of each slab's core, one of each kind."""
    for texts in _by_kind((channel, warnings) for core, warnings in slabs for channel in core):
        logger.warning("%s: %s", named(sorted(texts)), texts[min(texts)])


def _by_kind(warnings: Iterable[tuple[int, Mapping[str, str]]]) -> Iterable[dict[int, str]]:
    """For each kind of warning, its text in each channel that gave it."""
    kinds: dict[str, dict[int, str]] = defaultdict(dict)
    for channel, own in warnings:
        for kind, text in own.items():
            kinds[kind][channel] = text
    return kinds.values()


def report_leftovers(summed_residual: Floats) -> None:
    """What no single channel detects is missing from the sums, yet may add up to much."""
    # Beyond a mosaic's beams the residuals are zero, and no part of the scatter.
    seen = summed_residual[np.abs(summed_residual) > 0]
    if seen.size and (peak := np.abs(seen).max()) > LEFTOVER_SIGMAS * (scatter := seen.std()):
        logger.warning(
            "The channels' residuals add up to a peak of %.0f times their scatter, which the "
            "integrated map lacks. A faint line needs a wider --width, and a faint continuum "
            "--continuum-spw",
            peak / scatter,
        )


def named(channels: Iterable[int]) -> str:
    """Rising numbers as 'Channel 4' or 'Channels 0~3, 7'."""
    numbers = list(channels)
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    ranges = [f"{run[0]}~{run[-1]}" if run[1:] else f"{run[0]}" for run in runs]
    more = f" and {sum(map(len, runs[MOST_RANGES:]))} more" if runs[MOST_RANGES:] else ""
    return f"Channel{'s' * (len(numbers) > 1)} {', '.join(ranges[:MOST_RANGES])}{more}"
