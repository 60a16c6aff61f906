"""The parts of a wide band, each summed at a frequency of its own."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import exp, log

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.inference.response import NoiseScales, Response, response_of
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.gridding.layers import divided, less, merged, multiplied
from brfp_radio.measure.gridding.measurement import Exposure, Measurement
from brfp_radio.measure.visibilities import NoiseGroup, Pointing

# A sky on the canvas at any t.
Skies = Callable[[float], Floats]


@dataclass(frozen=True, kw_only=True, eq=False)
class Bands:
    """Measurements at t = ln(ν / `reference_hz`), whose values have been divided by exp(index × t).

    `antenna_names` are those of each file.
    """

    layers: tuple[Measurement, ...]
    reference_hz: float
    index: float
    antenna_names: Sequence[Sequence[str]] = ()

    def merged(self) -> Measurement:
        return merged(self.layers)

    def filled(self) -> "Bands":
        """Without the parts that have no data."""
        return replace(self, layers=tuple(each for each in self.layers if each.n_visibilities))

    def within(self, groups: set[NoiseGroup]) -> "Bands":
        layers = (
            replace(
                each, exposures={p: e for p, e in each.exposures.items() if p.noise_group in groups}
            )
            for each in self.layers
        )
        return replace(self, layers=tuple(layers))

    def offsets(self) -> Floats:
        """Each part's t."""
        return np.array([self._offset(*each.exposures.values()) for each in self.layers])

    @property
    def shortest(self) -> float:
        """The shortest baseline of the samples, in cycles per pixel."""
        samples = (each.sample.points for layer in self.layers for each in layer.exposures.values())
        least = min(np.hypot(each.u, each.v).min(initial=np.inf) for each in samples)
        return float(least) * self.layers[0].grid.cell_rad

    def shares(self, scales: NoiseScales) -> Floats:
        """Each part's share of the weight."""
        weights = np.array(
            [
                sum(e.psf[e.dirty.shape] / scales[p.noise_group] ** 2 for p, e in own.items())
                for own in (each.exposures for each in self.layers)
            ]
        )
        return weights / weights.sum()

    def polynomials(self, scales: NoiseScales, count: int) -> list[Polynomial]:
        """1, t + …, t² + …, which are orthogonal under the weights."""
        offsets, shares = self.offsets(), self.shares(scales)
        found: list[Polynomial] = []
        for degree in range(count):
            new = Polynomial.basis(degree)
            for old in found:
                new -= (
                    old
                    * np.average(new(offsets) * old(offsets), weights=shares)
                    / (shares @ old(offsets) ** 2)
                )
            found.append(new)
        return found

    def with_index(self, index: float) -> "Bands":
        change = index - self.index
        if not change:
            return self
        scaled = self._mapped(lambda _, each: divided(each, exp(change * self._offset(each))))
        return replace(scaled, index=index)

    def corrected(self, gains: GainTable | None, undo: bool = False) -> "Bands":
        """With the gains divided out of the images and the averages, or put back in."""

        def factors(pointing: Pointing, exposure: Exposure) -> Complexes:
            averages, names = exposure.averager.averages, self.antenna_names[pointing.dataset]
            assert averages is not None
            assert gains is not None
            own = gains.corrections(
                pointing.execution_key, names, averages.baseline, averages.time_s
            )
            return 1 / own if undo else own

        if gains is None:
            return self
        return self._mapped(lambda p, e: multiplied(e, factors(p, e)) if e.averager.averages else e)

    def flattened(
        self,
        skies: Skies,
        sky: Floats,
        response: Response,
        scales: NoiseScales,
        gains: GainTable | None = None,
    ) -> "Bands":
        """As if the parts had seen `sky` through the beams of their sum, rather than `skies`.

        Any `gains` that the data hold stay in them.
        """
        whole = self.summed()
        kept = dict(zip(whole.exposures, _seen(whole, sky, response, scales), strict=True))
        layers = []
        for layer, offset in zip(self.corrected(gains).layers, self.offsets(), strict=True):
            seen = zip(
                layer.exposures.items(), _seen(layer, skies(offset), response, scales), strict=True
            )
            layers.append(
                replace(layer, exposures={p: less(e, own - kept[p]) for (p, e), own in seen})
            )
        return replace(self, layers=tuple(layers)).corrected(gains, undo=True)

    def summed(
        self, of_dirty: Polynomial | None = None, of_psf: Polynomial | None = None
    ) -> Measurement:
        """Only what a likelihood needs of their sum, with its images weighted by functions of t."""
        exposures: dict[Pointing, Exposure] = {}
        for layer in self.layers:
            for pointing, exposure in layer.exposures.items():
                offset, own = self._offset(exposure), copy(exposure)
                own.dirty = exposure.dirty * (1.0 if of_dirty is None else of_dirty(offset))
                factor = 1.0 if of_psf is None else of_psf(offset)
                own.psf, own.further = factor * exposure.psf, factor * exposure.further
                if earlier := exposures.get(pointing):
                    for name in ("dirty", "psf", "further", "weight_sum", "frequency_moment"):
                        setattr(own, name, getattr(own, name) + getattr(earlier, name))
                exposures[pointing] = own
        return replace(self.layers[0], exposures=dict(sorted(exposures.items())))

    def _offset(self, *exposures: Exposure) -> float:
        weight = sum(each.weight_sum for each in exposures)
        moment = sum(each.frequency_moment for each in exposures)
        return log(moment / weight / self.reference_hz) if weight else 0.0

    def _mapped(self, change: Callable[[Pointing, Exposure], Exposure]) -> "Bands":
        layers = (
            replace(layer, exposures={p: change(p, e) for p, e in layer.exposures.items()})
            for layer in self.layers
        )
        return replace(self, layers=tuple(layers))


def _seen(
    measurement: Measurement, sky: Floats, response: Response, scales: NoiseScales
) -> Iterator[Floats]:
    """The response's unknown as these exposures see it, through beams at their own frequencies."""
    return response_of(response.for_other(measurement, scales)).as_seen(measurement, sky)
