"""What is measured once for a whole cube: the noise scales, and a beam."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.inference.infer import NoiseScales
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.progress import track
from brfp_radio.runtime.workers import Workers
from brfp_radio.spectral.spill import Tally
from brfp_radio.workflows.cube.channel import ChannelImager, ChannelTask

# Where in its run of channels a noise scale is measured. A line is most often in the middle.
PROBE_PLACES = (0.05, 0.2, 0.8, 0.95)
# Beams are tried in this many channels before the cube is given up.
BEAM_TRIALS = 3


@dataclass(frozen=True)
class ChannelRange:
    """The channels that one file fills from the same windows. They share that file's noise."""

    dataset: int
    channels: tuple[int, ...]

    @property
    def probes(self) -> set[int]:
        return {self.channels[int(place * len(self.channels))] for place in PROBE_PLACES}


def ranges_of(tally: Tally, dataset_of: Callable[[int], int]) -> list[ChannelRange]:
    channels: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
    for dataset in sorted({dataset_of(window) for window in tally.weights}):
        own = [window for window in tally.weights if dataset_of(window) == dataset]
        present = np.array([tally.weights[window] > 0 for window in own])
        for channel in np.flatnonzero(present.any(axis=0)).tolist():
            channels[dataset, tuple(present[:, channel])].append(channel)
    return [ChannelRange(dataset, tuple(each)) for (dataset, _), each in channels.items()]


def shared_scales(
    imager: ChannelImager, stretches: Sequence[ChannelRange], workers: Workers
) -> dict[int, NoiseScales]:
    """Each channel's noise scales: the medians of those measured in a few of its stretch."""
    scales: dict[int, NoiseScales] = defaultdict(dict)
    if imager.settings.model.noise_scale is not None:
        return scales
    probes = sorted(set().union(*(stretch.probes for stretch in stretches)))
    done = workers.map(
        imager.noise_scales, (ChannelTask(channel=each, scales={}) for each in probes)
    )
    measured = {order.channel: own for order, own in track(done, "Measuring noise", len(probes))}
    for stretch in stretches:
        found = [measured[channel] for channel in sorted(stretch.probes)]
        medians = {
            group: float(np.median([each[group] for each in found if group in each]))
            for group in sorted(set().union(*found))
            if group[0] == stretch.dataset
        }
        for channel in stretch.channels:
            scales[channel] |= medians
    return scales


def shared_beam(
    imager: ChannelImager, orders: Sequence[ChannelTask], tally: Tally, workers: Workers
) -> Beam:
    """The beam of the integrated map: the user's, the common one, or a typical channel's."""
    settings = imager.settings.beam
    if settings.restoring:
        major, minor, angle = settings.restoring
        return Beam(major_rad=major, minor_rad=minor, angle_rad=angle)
    if settings.is_common:
        batches = [orders]
    else:
        weights = tally.total
        by_weight = sorted(orders, key=lambda order: weights[order.channel])
        places = np.linspace(len(orders) // 2, len(orders) - 1, BEAM_TRIALS).astype(int)
        batches = [[by_weight[place]] for place in places]
    for batch in batches:
        done = track(workers.map(imager.beam, batch), "Fitting beams", len(batch))
        fits = [fit for _, fit in sorted(done, key=lambda each: each[0].channel)]
        if beams := [fit for fit in fits if isinstance(fit, Beam)]:
            return enclosing(beams)
    raise InputError(str(fits[0]))


def enclosing(beams: Sequence[Beam]) -> Beam:
    """The smallest beam to which all of these can be smoothed."""
    if len(beams) == 1:
        return beams[0]
    from astropy import units
    from radio_beam import Beams
    from radio_beam.commonbeam import common_manybeams_mve

    sizes = np.array([(each.major_rad, each.minor_rad, each.angle_rad) for each in beams])
    beam = common_manybeams_mve(Beams(*(sizes.T * units.rad).to(units.deg)))
    major, minor, angle = (float(x.to_value(units.rad)) for x in (beam.major, beam.minor, beam.pa))
    return Beam(major_rad=major, minor_rad=minor, angle_rad=(angle + np.pi / 2) % np.pi - np.pi / 2)
