"""What a worker does with one channel. It reads the sorted data, and returns what it makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import log

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.inference.dirty import fitted_beam
from brfp_radio.inference.infer import Inference, NoiseScales, infer, measured_scales
from brfp_radio.inference.memory import solver_within
from brfp_radio.inference.short_spacings import ShortSpacings
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.progress import shown_by
from brfp_radio.quantities import format_angle
from brfp_radio.results import provenance, saved
from brfp_radio.results.cube.store import Channel
from brfp_radio.results.plane import Plane, image_plane
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.spill import Spill
from brfp_radio.workflows import biases

# A channel whose residuals miss the shared noise scale by this factor measures its own: it may
# lie in an atmospheric line, or be bright enough for calibration errors to show.
NOISE_TOLERANCE = 1.3
# Two beams whose kernels differ by less than this share of the peak give the same error map.
SAME_BEAM = 0.01


@dataclass(frozen=True, kw_only=True)
class ChannelTask:
    """A channel, its shared noise scales, and its single-dish data, if any."""

    channel: int
    scales: NoiseScales
    spacings: ShortSpacings | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelImager:
    """All that the channels have in common. `observation` is only described, never read."""

    spill: Spill
    grid: Grid
    settings: Settings
    observation: Observation

    def noise_scales(self, order: ChannelTask) -> NoiseScales:
        """The scales that this channel implies by itself; none if it cannot be imaged."""
        try:
            with _unheard():
                measurement, prior = self._measure(order), self.settings.model.prior
                solver = solver_within(measurement, self.settings)
                return infer(measurement, prior=prior, solver=solver).noise_scales
        except InputError:
            return {}

    def beam(self, order: ChannelTask) -> Beam | InputError:
        """The fit to this channel's PSF, or why there is none."""
        try:
            measurement = self._measure(order)
            scales = {p.noise_group: 1.0 for p in measurement.exposures} | order.scales
            return fitted_beam(measurement, scales, self.settings.beam)
        except InputError as error:
            return error

    def image(self, summand_beam: Beam, order: ChannelTask) -> Channel:
        with _unheard() as warnings:
            try:
                measurement = self._measure(order)
                plane, inference, is_shared = self._solve(measurement, order)
            except InputError as error:
                return Channel(record={"blank": str(error)})
            biases.warn_of_lost_data(measurement, self.observation)
            if plane.figures.detected:
                # The single dish's agreement is reported once, for the whole cube.
                alone = replace(plane, figures=replace(plane.figures, single_dish=None))
                biases.warn_of_biases(alone, measurement, self.observation)
        summary, posterior = provenance.plane_summary(plane), None
        if self.settings.extras.save_posterior:
            posterior = saved.pack_plane(plane.images, inference.posterior, summary)
        return Channel(
            record=summary | {"shares_noise_scale": is_shared, "warnings": warnings},
            images=plane.images | self._summands(plane, inference, summand_beam),
            posterior=posterior,
        )

    def _measure(self, order: ChannelTask) -> Measurement:
        measurement = grid_chunks(self.spill.chunks(order.channel), self.grid)
        if not measurement.n_visibilities:
            cell = format_angle(biases.finest_cell(self.observation), 2)
            raise InputError(
                f"the cell is too coarse for every baseline; use --cell {cell} or less"
            )
        return measurement

    def _solve(self, measurement: Measurement, order: ChannelTask) -> tuple[Plane, Inference, bool]:
        """Image with the shared noise scales if they suit the channel, and say if they did."""
        frequency_hz = float(self.spill.axis.frequency_hz[order.channel])

        def solved(scales: NoiseScales | None) -> tuple[Plane, Inference]:
            return image_plane(
                measurement,
                self.settings,
                frequency_hz,
                noise_scale=scales,
                spacings=order.spacings,
            )

        if self.settings.model.noise_scale is not None:
            return *solved(None), True
        groups = {pointing.noise_group for pointing in measurement.exposures}
        if groups <= order.scales.keys():
            plane, inference = solved({group: order.scales[group] for group in sorted(groups)})
            own = measured_scales(measurement, inference)
            if max(abs(log(own[g] / order.scales[g])) for g in groups) < log(NOISE_TOLERANCE):
                return plane, inference, True
        return *solved(None), False

    def _summands(self, plane: Plane, inference: Inference, beam: Beam) -> dict[str, Floats]:
        """The channels' beams differ, and only images at one beam can be added up."""
        if beam == plane.beam:
            return {"summand": plane.images["image"], "summand-std": plane.images["image-std"]}
        kernel, own = (each.kernel(self.grid.cell_rad) for each in (beam, plane.beam))
        is_alike = kernel.shape == own.shape and np.abs(kernel - own).max() < SAME_BEAM
        posterior = inference.posterior
        return {
            "summand": posterior.smoothed_mean(kernel),
            "summand-std": plane.images["image-std"] if is_alike else posterior.std(kernel),
        }


@contextmanager
def _unheard() -> Iterator[dict[str, str]]:
    """One channel among hundreds shows no progress of its own, and its warnings are held back."""
    with shown_by(None), withheld_warnings() as warnings:
        yield warnings
