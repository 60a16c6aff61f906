"""The uv coverage and point-spread function of a layout or of real visibilities."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, sky_header, uv_header, write_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.tables.layout import is_layout, read_layout
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.beams.restoring import Beam, fit_beam
from brfp_radio.measure.gridding.coverage import largest_scale_rad, uv_mask
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.runtime.workers import Serial
from brfp_radio.settings.image import Settings
from brfp_radio.settings.option import flag_of, warn_of_no_effect
from brfp_radio.settings.selection import Selection
from brfp_radio.settings.simulation import Track
from brfp_radio.workflows.biases import check_measurement, warn_of_lost_data
from brfp_radio.workflows.continuum import ContinuumPlan, WholeBand
from brfp_radio.workflows.simulation.observe import Simulation
from brfp_radio.workflows.simulation.schedule import plan

SUFFIXES = (".uvmask.fits", ".psf.fits", ".png")


@dataclass(frozen=True, kw_only=True, eq=False)
class Coverage:
    """What an observation can see. `mask` and `psf` (natural weights) have the grid's shape."""

    metadata: ImageMetadata
    mask: Bools
    psf: Floats
    beam: Beam
    largest_scale_rad: float
    n_visibilities: int
    uvw_sample: Floats

    def write(self, outputs: Outputs) -> None:
        from brfp_radio.plots.coverage import coverage_figure

        figure = coverage_figure(self.mask, self.psf, self.uvw_sample, self.metadata, self.beam)
        with outputs.writing() as stage:
            write_image(stage(".uvmask.fits"), self.mask.astype(float), uv_header(self.metadata))
            write_image(stage(".psf.fits"), self.psf, sky_header(self.metadata, "", self.beam))
            figure.savefig(stage(".png"), format="png")


def coverage(
    sources: Sequence[Path | str], track: Track, settings: Settings, stated: Collection[str] = ()
) -> Coverage:
    """`sources` is one layout, which follows `track`, or files of visibilities.

    `stated` names the settings that the user gave, even if at their defaults.
    """
    observation = _open(sources, track, settings.selection, stated)
    if settings.selection.conjugate:
        warn_of_no_effect("conjugate", "on the coverage, which is symmetric")
    image = ContinuumPlan(observation, settings)
    grid, source = image.grid, WholeBand(observation.parts, image.read, Serial())
    measurement = grid_chunks(source.chunks(0), grid)
    check_measurement(measurement, observation)
    warn_of_lost_data(measurement, observation)
    exposures = measurement.exposures.values()
    psf = sum(each.psf[centre_of(each.psf.shape, grid.shape)] for each in exposures)
    psf = np.asarray(psf) / sum(each.weight_sum for each in exposures)
    return Coverage(
        metadata=image.metadata,
        mask=uv_mask(measurement),
        psf=psf,
        beam=fit_beam(psf, grid.cell_rad),
        largest_scale_rad=largest_scale_rad(observation.uvw_sample),
        n_visibilities=measurement.n_visibilities,
        uvw_sample=observation.uvw_sample,
    )


def _open(
    sources: Sequence[Path | str], track: Track, selection: Selection, stated: Collection[str]
) -> Observation:
    if len(sources) == 1 and is_layout(sources[0]):
        layout = read_layout(sources[0])
        _refuse_given(selection, stated, "selects among visibilities, but this is a layout")
        observation = Simulation(schedule=plan(layout, track)).observation()
        return replace(observation, target=Path(sources[0]).name)
    _refuse_given(track, stated, "plans the track of a layout, but these are visibilities")
    return open_observation(sources, selection)


def _refuse_given(settings: Track | Selection, stated: Collection[str], reason: str) -> None:
    """Refuse options that would have no effect. --frequency serves layouts and tables alike."""
    for each in fields(settings):
        if each.name == "frequency":
            continue
        if getattr(settings, each.name) not in (each.default, ""):
            raise InputError(f"{flag_of(each.name)} {reason}; leave it out")
        if each.name in stated:
            warn_of_no_effect(each.name, f"here: it {reason}")
