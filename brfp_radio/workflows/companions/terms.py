"""A plane with spectral terms: its data are summed in parts of the band, and flattened."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.errors import InputError
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.chromatic import beam_at
from brfp_radio.inference.companions.flattening import Flattening
from brfp_radio.inference.companions.spectrum import SpectralPosterior
from brfp_radio.inference.companions.taylor import TaylorCompared
from brfp_radio.inference.companions.wideband import infer_wideband
from brfp_radio.inference.compared import Compared
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.measure.gridding.layers import layers_of
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.patches import MosaicGrid
from brfp_radio.measure.gridding.weighting import Weighting
from brfp_radio.measure.visibilities import Chunk, NoiseGroup
from brfp_radio.results.companions.spectral import CURVATURE, INDEX, SpectralMaps, region_spectrum
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.spectral.bands import Banding, edges_for
from brfp_radio.workflows import band, biases
from brfp_radio.workflows.calibration import Gridder
from brfp_radio.workflows.plan import Source, Task


@dataclass(frozen=True)
class _Banded:
    """A source whose data are divided by a further spectral index, and may be summed in parts."""

    whole: Source
    banding: Banding

    def chunks(self, channel: int) -> Iterator[Chunk]:
        return self.banding(self.whole.chunks(channel))

    def measure(self, channel: int, gridder: Gridder) -> Measurement:
        return self.whole.measure(channel, replace(gridder, banding=self.banding))


@dataclass(frozen=True, eq=False)
class _Parts:
    """Sums a task's data in parts of the band, about its frequency and divided by an index."""

    task: Task
    index: float

    def __call__(self, gridder: Gridder, source: Source | None = None) -> Bands:
        whole = self.in_parts(source or self.task.source).measure(self.task.channel, gridder)
        return self.bands(layers_of(whole).values())

    def in_parts(self, source: Source) -> Source:
        task = self.task
        banding = Banding(
            edges_hz=edges_for(task.observation.windows),
            index=self.index - task.settings.model.spectral_index,
            reference_hz=task.frequency_hz,
        )
        return _Banded(source, banding)

    def bands(self, layers: Iterable[Measurement]) -> Bands:
        return Bands(
            layers=tuple(layers),
            reference_hz=self.task.frequency_hz,
            index=self.index,
            antenna_names=self.task.observation.antenna_names,
        )


@dataclass(eq=False)
class _Flat:
    """A source whose sums are those of one frequency. Its gridders must divide out the gains.

    `last` holds the parts of its last sum.
    """

    parts: _Parts
    flattening: Flattening
    last: Bands | None = None

    def chunks(self, channel: int) -> Iterator[Chunk]:
        return self.parts.task.source.chunks(channel)

    def measure(self, channel: int, gridder: Gridder) -> Measurement:
        self.last = self.flattening.parts(self.parts(gridder).filled())
        return self.last.merged()


class Terms:
    """Reads a task's data and infers their sky and its spectrum.

    Attributes
    ----------
    given, task : Task
        At the reference frequency: with the data as they were, and flattened.
    """

    def __init__(self, task: Task) -> None:
        model, step = task.settings.model, task.timings.step
        with step("gridding"):
            bands = _Parts(task, model.spectral_index)(task.gridder)
        self.given = task = _checked(task, bands)
        self._parts = _Parts(task, model.spectral_index)
        bands = replace(bands.filled(), reference_hz=task.frequency_hz)
        with step("posterior"):
            self._wide = wide = infer_wideband(bands, model.nterms, task.infer, self._read_at)
        self.inference = wide.inference
        self._flat = _Flat(self._parts, wide.flattening)
        self.task = replace(
            task,
            source=self._flat,
            polarised=task.polarised and self._parts.in_parts(task.polarised),
        )

    def ingredients(self) -> Ingredients:
        task, inference, settings = self.task, self.inference, self.task.settings.beam
        measurement, hertz = inference.measurement, task.frequency_hz

        def uncorrected() -> DirtyImager:
            return Compared(inference, self._imager, False, task.regridder(None)).imager

        made = Ingredients(
            measurement, inference, settings, hertz, self._imager, self.compared, uncorrected
        )
        if not isinstance(made.grid, MosaicGrid):
            # A lone pointing's sky is that at the reference frequency, and so must its beam be.
            made.pb = beam_at(measurement, inference.noise_scales, hertz)[made.posterior.window]
            made.usable_pb = np.where(made.pb > settings.pblimit, made.pb, np.nan)
        return made

    @cached_property
    def compared(self) -> TaylorCompared:
        """Multi-term CLEAN, on the data as they came unless they are self-calibrated."""
        task, bands, gains = self.given, self._wide.bands, self.given.gains
        if task.settings.calibration.is_selfcal and (found := self.inference.gains):
            gains, bands = task.all_gains(found), bands.corrected(found.table(bands.antenna_names))

        def regrid(weighting: Weighting) -> Bands:
            gridder = replace(task.gridder, averaging=None, gains=gains, weighting=weighting)
            return self._parts(gridder).filled().with_index(bands.index)

        return TaylorCompared(self._wide, self._imager, bands, regrid)

    def flat(
        self, source: Source, gridder: Gridder, groups: set[NoiseGroup], by: TaylorCompared | None
    ) -> Measurement:
        """Other data of the band, in these groups, less the posterior's spectrum or CLEAN's."""
        bands = self._parts(gridder, source).within(groups).filled()
        return by.flatten(bands) if by else self._wide.flattening(bands)

    def flat_share(self, layers: Iterable[Measurement], fraction: Floats | float) -> Measurement:
        """The parts of a Stokes parameter, less the spectrum of this fraction of Stokes I."""
        flattening = self._wide.flattening
        spectrum = replace(flattening.spectrum, carrier=fraction * flattening.spectrum.carrier)
        return replace(flattening, spectrum=spectrum)(self._parts.bands(layers).filled())

    def residual(self, order: int) -> Floats:
        """Return the posterior's residual image, with weights times (ν/ν₀ − 1) to this power."""
        imager, found = self._imager, self.inference
        # The Taylor series of (eᵗ − 1), to a part in a thousand over an octave.
        weight = Polynomial([0, 1, 1 / 2, 1 / 6, 1 / 24]) ** order
        weighted = self._imaged_parts.summed(weight, weight)
        return imager.residual_of(weighted, found.posterior.canvas_mean)

    @cached_property
    def _imaged_parts(self) -> Bands:
        """The flattened parts under the image's weights. Only other than natural ones are read."""
        if self._flat.last is not None:
            return self._flat.last
        bands, found = self._wide.bands, self.inference
        gains = found.gains.table(bands.antenna_names) if found.gains else None
        return self._wide.flattening.parts(bands.corrected(gains))

    @cached_property
    def _imager(self) -> DirtyImager:
        found = self.inference
        return self.task.imager(
            found.measurement, found.likelihood, found.noise_scales, found.gains
        )

    def _read_at(self, index: float) -> Bands:
        self._parts = replace(self._parts, index=index)
        return self._parts(self.given.gridder).filled()


def _checked(task: Task, bands: Bands) -> Task:
    """The task at its reference frequency, if it has the data for its terms."""
    whole = bands.merged() if bands.layers else Measurement(grid=task.metadata.grid, exposures={})
    biases.check_measurement(whole, task.observation)
    if (held := len(bands.filled().layers)) < (count := task.settings.model.nterms):
        raise InputError(
            f"--nterms {count} needs data at {count} frequencies or more, and the selection has "
            f"them at {held}; use --nterms {held}, or add other windows or files"
        )
    return band.labelled(task, whole)


def add_spectrum(made: Ingredients, figures: dict[str, Any], terms: Terms) -> None:
    """Add the spectrum's products to the images that were made, and its keys to their figures."""
    posterior, compared = made.posterior, made.compared
    assert isinstance(posterior, SpectralPosterior)
    assert isinstance(compared, TaylorCompared)
    slope = convolved(compared.slope.model, made.kernel) + made.imager.at_beam(
        compared.slope.residual
    )
    noise = compared.imager.noise
    maps = SpectralMaps(posterior, made.kernel, made.images, slope, noise, terms.residual)
    products = INDEX + CURVATURE * (len(posterior.spectrum.ratios) > 1)
    made.images |= {product.name: product.make(maps) for product in products}
    mask = made.images["mask"]
    corrected = mask * np.nan_to_num(1 / made.usable_pb)
    figures["spectrum"] = {
        "source": region_spectrum(posterior, mask, pbcor=False) if mask.any() else None,
        "pbcor_source": region_spectrum(posterior, corrected, pbcor=True)
        if figures["pbcor_source_flux_jy"] is not None
        else None,
    }
    figures["brfp"] |= {key: figures[key] for key in ("flux_jy", "source_flux_jy")}
