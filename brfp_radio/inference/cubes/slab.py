"""From the measurements of neighbouring channels to their joint posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.cubes.likelihood import CubeLikelihood
from brfp_radio.bayes.cubes.rounds import CubeProblem, fit_cube
from brfp_radio.bayes.cubes.slices import Slice
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.data.projections import Joint, Projections
from brfp_radio.bayes.lattice import on_canvas
from brfp_radio.bayes.priors.problem import Problem, joined_hints
from brfp_radio.bayes.priors.tuning import Tuning
from brfp_radio.bayes.solvers.solver import Solver
from brfp_radio.inference.data_model import DataModel
from brfp_radio.inference.noise_groups import are_alike
from brfp_radio.inference.response import NoiseScales, likelihood_of, response_of
from brfp_radio.inference.short_spacings import ShortSpacings, projections_of
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import Measurement


class SlabChannel:
    """One channel's likelihood, under the `shared` noise scales unless it refutes them.

    Until the sky is fitted it counts as noise, so a bright channel starts with scales of its own,
    as a plane does. One that lies in an atmospheric line keeps them. `given` is the user's scale.
    """

    def __init__(
        self,
        number: int,
        measurement: Measurement,
        shared: NoiseScales,
        given: float | None,
        spacings: ShortSpacings | None,
        mask: Bools | None,
        hint: Floats | None,
    ) -> None:
        self.number, self._shared, self._spacings = number, shared, spacings
        self.grid, self._canvas = measurement.grid, measurement.canvas
        self.mask = None if mask is None else on_canvas(mask, self._canvas.shape)
        self.hint = joined_hints([hint], self._canvas.shape)
        self._projections: list[Projections] = []
        # It is let go, with the measurement, once the scales are settled.
        self._data: DataModel | None = DataModel(measurement, given)
        self._take_scales(self._data, is_steady=True)

    @property
    def likelihood(self) -> Likelihood:
        if not self._projections:
            return self._visibilities
        return Joint(fourier=self._visibilities, projections=tuple(self._projections))

    def refit(self, sky: Floats, fitted: float) -> bool:
        """Measure the noise about a sky of so many parameters. Returns whether it fell markedly."""
        if self._data is None:
            return False
        data, before = self._data, self._data.scales
        is_quieter = data.refit_noise(sky.astype(float), fitted)
        self._take_scales(data, are_alike(data.scales, before, data.measurement))
        return is_quieter

    def _take_scales(self, data: DataModel, is_steady: bool) -> None:
        """A noise that is still falling may only be passing through the shared one."""
        measurement, self.scales = data.measurement, data.scales
        has_shared = self._shared.keys() >= self.scales.keys()
        if not data.learns:
            self._data = None
        elif has_shared and are_alike(self.scales, self._shared, measurement):
            self.scales = {each: self._shared[each] for each in self.scales}
            self._data = None if is_steady else data
        if len(measurement.exposures) > 1:
            self._visibilities = likelihood_of(measurement, self.scales)
        else:
            response = response_of(data.visibilities)
            self._visibilities = response.rescaled(measurement, data.scales, self.scales)
        if (spacings := self._spacings) is not None and not self._projections:
            response = response_of(self._visibilities)
            beam = response.beam(measurement, spacings.frequency_hz, self._canvas)
            self._projections, of_dish = projections_of(spacings, self.grid, self._canvas, beam)
            self.hint = joined_hints([self.hint, of_dish], self._canvas.shape)


@dataclass(frozen=True, kw_only=True, eq=False)
class Slab:
    """Neighbouring channels of a cube that has `total`, and the `correlation` of their noise."""

    channels: Sequence[SlabChannel]
    correlation: Floats
    total: int

    def infer(
        self, wanted: range, solver: Solver, tuning: Tuning
    ) -> Iterator[tuple[SlabChannel, Slice]]:
        """The share of each of its channels that is `wanted`."""
        channels, likelihood, grid = self.channels, self._likelihood(), self.channels[0].grid
        beam = fit_beam(likelihood.typical.stationary.psf, grid.cell_rad)
        plane = Problem(
            likelihood=likelihood.typical,
            field=grid.shape,
            resolution=beam.width_rad / grid.cell_rad,
            solver=solver,
            tuning=tuning,
        )
        problem = CubeProblem(
            likelihood=likelihood,
            plane=plane,
            numbers=np.array([each.number for each in channels]),
            total=self.total,
            hints=[each.hint for each in channels],
            masks=[each.mask for each in channels if each.mask is not None],
            refit=self._refit,
        )
        places = [at for at, each in enumerate(channels) if each.number in wanted]
        return zip((channels[at] for at in places), fit_cube(problem, places), strict=True)

    def _refit(self, cube: Floats, fitted: Floats) -> tuple[CubeLikelihood | None, bool]:
        before = [each.scales for each in self.channels]
        quieter = [each.refit(*own) for each, *own in zip(self.channels, cube, fitted, strict=True)]
        has_changed = before != [each.scales for each in self.channels]
        return self._likelihood() if has_changed else None, any(quieter)

    def _likelihood(self) -> CubeLikelihood:
        return CubeLikelihood([each.likelihood for each in self.channels], self.correlation)
