"""Several measurements from one pass over the data, told apart by their pointings' layers."""

from dataclasses import replace

from brfp_radio.measure.gridding.measurement import Measurement


def layers_of(whole: Measurement) -> dict[int, Measurement]:
    """Each layer as a measurement of its own, in rising order."""
    layers: dict[int, Measurement] = {}
    for pointing, exposure in whole.exposures.items():
        own = layers.setdefault(pointing.layer, replace(whole, exposures={}))
        own.exposures[replace(pointing, layer=0)] = exposure
    return dict(sorted(layers.items()))
