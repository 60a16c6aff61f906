"""Several measurements from one pass over the data, and changes to them that need no other."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.data.curved import CurvedConvolution
from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.measure.gridding.measurement import WEIGHT_SUMS, Exposure, Measurement


def layers_of(whole: Measurement) -> dict[int, Measurement]:
    """Each of the pointings' layers as a measurement of its own, in rising order."""
    layers: dict[int, Measurement] = {}
    for pointing, exposure in whole.exposures.items():
        own = layers.setdefault(pointing.layer, replace(whole, exposures={}))
        own.exposures[replace(pointing, layer=0)] = exposure
    return dict(sorted(layers.items()))


def merged(layers: Iterable[Measurement]) -> Measurement:
    """Their sum. They stay as they are."""
    whole = None
    for layer in layers:
        whole = whole or replace(layer, exposures={})
        whole.absorb(replace(layer, exposures={p: _copy(e) for p, e in layer.exposures.items()}))
    assert whole is not None
    return replace(whole, exposures=dict(sorted(whole.exposures.items())))


def divided(exposure: Exposure, gain: float) -> Exposure:
    """The sums had each value been divided by `gain`, and its weight followed."""
    other = _copy(
        exposure, lambda at: replace(at, weighted=gain * at.weighted, weights=gain**2 * at.weights)
    )
    other.dirty = gain * exposure.dirty
    for name in WEIGHT_SUMS:
        setattr(other, name, getattr(exposure, name) * gain**2)
    return other


def less(exposure: Exposure, sky: Floats) -> Exposure:
    """The sums had the visibilities of a sky on the exposure's canvas been subtracted."""
    other = _copy(
        exposure,
        lambda at: replace(at, weighted=at.weighted - at.weights * exposure.predict(sky, at)),
    )
    data = Convolution(dirty=sky, psf=exposure.psf)
    if not (curvature := exposure.curvature).is_flat:
        data = CurvedConvolution(
            dirty=sky, psf=data.psf, curvature=curvature, further=exposure.further
        )
    other.dirty = exposure.dirty - data.apply(sky)
    other.power = exposure.power - float(np.vdot(sky, exposure.dirty + other.dirty))
    return other


def multiplied(exposure: Exposure, factors: Complexes) -> Exposure:
    """The sums had each of its averages been multiplied by a factor. The sample stays as it is."""
    other, averages = copy(exposure), exposure.averager.averages
    assert averages is not None
    weighted, weights = averages.weighted, averages.weights
    change = (factors - 1) * weighted
    other.dirty = exposure.dirty + exposure.image_of(change, averages)
    other.power = exposure.power + float((abs(factors) ** 2 - 1) @ (abs(weighted) ** 2 / weights))
    other.averager = exposure.averager.mapped(lambda at: replace(at, weighted=weighted + change))
    return other


def _copy(exposure: Exposure, change: Callable[[Any], Any] = lambda same: same) -> Exposure:
    """One that can absorb others, with a change to its sample's points and to its averages."""
    other = copy(exposure)
    other.sample, other.averager = exposure.sample.mapped(change), exposure.averager.mapped(change)
    return other
