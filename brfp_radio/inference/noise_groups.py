"""Each group's noise scale, where it has the samples to tell one, and when two scales agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, log, sqrt

import numpy as np

from brfp_radio.inference.response import NoiseScales
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import NoiseGroup

# So many blocks give a scale to 5%. A group with fewer shares another's, if that suits it.
ENOUGH_BLOCKS = 100
# Two scales differ beyond so many standard errors: a scale from few blocks has long tails.
SIGMAS = 3.5
# However well they are known, scales within the first factor agree; beyond the second, none do.
ALWAYS_ALIKE, NEVER_ALIKE = 1.05, 1.3
# Executions within this factor keep their own weights, at a cost of under 3% in sensitivity.
ALIKE_EXECUTIONS = 1.25


@dataclass(frozen=True)
class Scatter:
    """A group's residuals, how many parameters were fitted to them, and the sum of its weights."""

    misfits: Sequence[noise.Misfit]
    fitted: float
    weight: float

    def __add__(self, other: "Scatter") -> "Scatter":
        misfits = [*self.misfits, *other.misfits]
        return Scatter(misfits, self.fitted + other.fitted, self.weight + other.weight)

    @property
    def n_blocks(self) -> int:
        return sum(each.n_blocks for each in self.misfits)

    @property
    def scale(self) -> float:
        own = self.misfits, self.fitted
        return noise.noise_scale(*own) * noise.excess_where_bright(*own) or 1.0

    def sigmas_from(self, other: "Scatter") -> float:
        error = hypot(_error(self.n_blocks), _error(other.n_blocks))
        return abs(log(self.scale / other.scale)) / error


def pooled_scales(scatters: Mapping[NoiseGroup, Scatter]) -> NoiseScales:
    """Each small group joins the largest pool of its file from which it does not differ."""
    pools: dict[NoiseGroup, Scatter] = {}
    pool_of = {}
    for group in sorted(scatters, key=lambda each: (-scatters[each].n_blocks, each)):
        own = scatters[group]
        kin = (each for each in pools if each.dataset == group.dataset)
        suiting = (each for each in kin if own.sigmas_from(pools[each]) < SIGMAS)
        pool_of[group] = first = next(suiting, group) if own.n_blocks < ENOUGH_BLOCKS else group
        pools[first] = own if first == group else pools[first] + own
    scales = _across_executions(pools)
    return {group: scales[pool_of[group]] for group in sorted(scatters)}


def _across_executions(pools: Mapping[NoiseGroup, Scatter]) -> NoiseScales:
    """Groups that are alike but for their file or execution get the scale of their weighted sum."""
    scales = {group: each.scale for group, each in pools.items()}
    runs: dict[NoiseGroup, list[list[NoiseGroup]]] = {}
    for group in sorted(scales, key=scales.__getitem__):
        kin = runs.setdefault(group._replace(dataset=0, execution=0), [])
        if not kin or scales[group] > ALIKE_EXECUTIONS * scales[kin[-1][0]]:
            kin.append([])
        kin[-1].append(group)
    for run in (run for kin in runs.values() for run in kin if len(run) > 1):
        if weight := sum(pools[each].weight for each in run):
            variance = sum(pools[each].weight * scales[each] ** 2 for each in run) / weight
            scales |= dict.fromkeys(run, sqrt(variance))
    return scales


def are_alike(own: NoiseScales, shared: NoiseScales, measurement: Measurement) -> bool:
    """Whether the scales that a measurement implies could be the shared ones."""
    n_blocks = dict.fromkeys(own, 0)
    for pointing, exposure in measurement.exposures.items():
        n_blocks[pointing.noise_group] += len(np.unique(exposure.sample.points.label))
    least, most = log(ALWAYS_ALIKE), log(NEVER_ALIKE)
    return all(
        abs(log(own[group] / shared[group])) < min(max(SIGMAS * _error(count), least), most)
        for group, count in n_blocks.items()
    )


def _error(n_blocks: int) -> float:
    """Of the logarithm of a scale."""
    return 0.5 / sqrt(max(n_blocks, 1))
