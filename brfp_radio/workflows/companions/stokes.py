"""Q, U and V of a plane: one more pass over its data, once Stokes I has given the gains."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.ratios.companion import Companion
from brfp_radio.inference.companions.polarisation import infer_polarisation
from brfp_radio.inference.companions.residuals import noise_factor
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.memory import solver_within
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.gridding.layers import layers_of
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.weighting import Weighting
from brfp_radio.results.companions.polarised import polarised_fluxes
from brfp_radio.results.companions.stokes import polarised_images, stokes_figures, stokes_images
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.results.plane import Plane, stokes_name
from brfp_radio.workflows.companions.terms import Terms
from brfp_radio.workflows.plan import Task


@dataclass(frozen=True, eq=False)
class _Polarised:
    """The sums of Q, U and V with some gains divided out. Each weighting is read once."""

    task: Task
    gains: GainTable | None
    terms: Terms | None
    _read: dict[Weighting | None, list[Measurement]] = field(default_factory=dict)

    def __call__(
        self, name: str, fraction: Floats | float, weighting: Weighting | None = None
    ) -> Measurement:
        task, terms = self.task, self.terms
        if weighting not in self._read:
            assert task.polarised is not None
            gridder = replace(task.gridder, averaging=None, gains=self.gains, weighting=weighting)
            whole = task.polarised.measure(task.channel, gridder)
            self._read[weighting] = list(layers_of(whole).values())
        layers, names = self._read[weighting], task.settings.selection.polarised
        own = layers[names.index(name) :: len(names)]
        return terms.flat_share(own, fraction) if terms else own[0]

    def imager(self, name: str, of_i: Ingredients, found: Companion, noise: float) -> DirtyImager:
        """`noise` is the factor on that of Stokes I."""
        inference, sums = of_i.inference, partial(self, name, found.ratio.mean)
        likelihood = inference.response.for_other(sums(), inference.noise_scales)
        return of_i.imager.of_other_values(likelihood, noise, sums)


def with_stokes(plane: Plane, task: Task, of_i: Ingredients, terms: Terms | None) -> Plane:
    """The plane of Stokes I, with the images and the figures of the other parameters."""
    settings, inference = task.settings, of_i.inference
    ours = theirs = _Polarised(task, task.all_gains(inference.gains), terms)
    if inference.data.is_corrected and not settings.calibration.is_selfcal:
        theirs = _Polarised(task, task.gains, terms)
    companions = infer_polarisation(
        inference,
        settings.selection.polarised,
        ours,
        solver_within(inference.measurement, settings),
        measures_noise=settings.model.noise_scale is None,
    )
    images: dict[str, Floats] = {}
    figures = {}
    for name, found in companions.items():
        imager = compared = ours.imager(name, of_i, found, found.noise_factor)
        if theirs is not ours:
            noise = _noise_as_given(theirs(name, found.ratio.mean), inference, found)
            compared = theirs.imager(name, of_i, found, noise)
        own = stokes_images(of_i, found, imager, compared)
        images |= {stokes_name(product, name): each for product, each in own.items()}
        figures[name] = stokes_figures(own, imager)
    images |= polarised_images(of_i.images | images, companions)
    plane = replace(
        plane,
        images=plane.images | {name: each.astype(np.float32) for name, each in images.items()},
        make_companions=lambda _: companions,
    )
    mask = of_i.images["mask"]
    source = polarised_fluxes(plane, mask) if mask.any() else None
    plane.summary["polarisation"] = {"source": source, "planes": figures}
    return plane


def _noise_as_given(measurement: Measurement, of_i: Inference, companion: Companion) -> float:
    """The gains' errors are noise to CLEAN."""
    sky, scales = companion.canvas_mean, of_i.noise_scales
    return max(noise_factor(measurement, of_i.response, scales, sky, 0.0), companion.noise_factor)
