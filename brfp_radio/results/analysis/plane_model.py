"""A plane's mean as the visibilities of the data's own channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.inference.companions.spectrum import spectrum_of
from brfp_radio.inference.response import response_of
from brfp_radio.io.vis.dataset import Catalogue, RowReader, Rows
from brfp_radio.io.vis.parts import ReadPlan, Stream
from brfp_radio.io.vis.writing.model_column import ColumnCells, as_in_file, batches
from brfp_radio.measure.stokes import responses
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.plane import Plane

# Channels within this step of ln ν differ only by the mean spectral index.
SAME_SKY = 0.01


@dataclass(frozen=True, eq=False)
class PlaneModel:
    """The `VisibilityModel` of a continuum image: its spectrum and polarisation, but no gains."""

    plane: Plane

    def describe(self) -> str:
        """Say what the model holds."""
        return "the model"

    def channels(self, catalogue: Catalogue, stream: Stream) -> Ints:
        """Return all of the selected channels."""
        return stream.channels

    def cells(
        self, catalogue: Catalogue, plan: ReadPlan, reader: RowReader, stream: Stream, rows: Rows
    ) -> Iterator[ColumnCells]:
        """Yield the model of a few rows at a time."""
        frequency_hz = catalogue.windows[stream.spw].frequency_hz
        hands = catalogue.setups[stream.setup].correlations
        for own in (rows[each] for each in batches(len(rows), len(frequency_hz))):
            cells = np.zeros((len(own), len(frequency_hz), len(hands)), np.complex64)
            for name in ("I", *self.plane.companions):
                predict = partial(_visibilities, self.plane, name)
                values = as_in_file(plan, own, frequency_hz, predict)
                cells += values[..., None] * responses(name, hands)
            yield ColumnCells(rows=own.number, channels=slice(0, len(frequency_hz)), values=cells)


def _visibilities(
    plane: Plane, stokes: str, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
) -> Complexes:
    response, spectrum = response_of(plane.posterior.likelihood), spectrum_of(plane.posterior)
    predict = partial(
        response.optics.visibilities, cell_rad=plane.grid.cell_rad, pointing=pointing, uvw_m=uvw_m
    )
    companion = plane.companions.get(stokes)
    sky = (companion or plane.posterior).canvas_mean
    offsets = np.log(frequency_hz / plane.summary["frequency_hz"])
    if spectrum is None:
        index = plane.summary["settings"]["spectral_index"]
        return predict(sky, frequency_hz=frequency_hz) * np.exp(index * offsets)
    values, group = np.empty((len(uvw_m), len(offsets)), complex), offsets // SAME_SKY
    for own in (group == each for each in np.unique(group)):
        excess = spectrum.excess(offsets[own].mean()) * (companion.ratio.mean if companion else 1)
        values[:, own] = predict(sky + excess, frequency_hz=frequency_hz[own])
    return values * np.exp(spectrum.index * offsets)
