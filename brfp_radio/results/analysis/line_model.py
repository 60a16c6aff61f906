"""A cube's mean as the visibilities of the data's own channels."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.inference.optics import Optics
from brfp_radio.io.vis.dataset import Block, Catalogue, RowReader, Rows, SpectralWindow
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.parts import ReadPlan, Stream
from brfp_radio.io.vis.writing.model_column import ColumnCells, as_in_file, batches
from brfp_radio.measure.rebinning import LEAST_OVERLAP, ContinuumFit, Spectra
from brfp_radio.measure.stokes import responses
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.cube.whole import Cube
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.image import Settings
from brfp_radio.settings.selection import polarised_of
from brfp_radio.spectral.line_free import CubeChannels
from brfp_radio.spectral.windows import CubeWindow, cube_windows

logger = logging.getLogger(__name__)

# The planes whose visibilities are written together.
PLANES_AT_ONCE = 16
# Channels that line up overlap their neighbours by less than this share of a plane.
ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class LineModel:
    """The `VisibilityModel` of a cube."""

    cube: Cube
    settings: Settings
    observation: Observation
    windows: Mapping[int, CubeWindow]

    @classmethod
    def of(cls, cube: Cube) -> "LineModel":
        """It opens the run's data again."""
        summary = cube.whole.summary
        paths, settings = [*map(Path, summary["vis"])], Settings.from_keywords(summary["settings"])
        with withheld_warnings():
            channels = CubeChannels(paths, settings.selection, settings.cube, summary)
            observation = channels.open()
            windows = cube_windows(observation, channels, settings.cube)
        return cls(cube, settings, observation, windows)

    def describe(self) -> str:
        """Say what the model holds, and warn if that is not only the sky."""
        if not any(each.line_free.any() for each in self.windows.values()):
            return "the model"
        logger.warning(
            "The model holds the continuum that was fitted to each baseline, with that baseline's "
            "gain errors. To calibrate on the line, subtract the continuum before imaging"
        )
        return "the line and the fitted continuum"

    def channels(self, catalogue: Catalogue, stream: Stream) -> Ints:
        """Return the channels that ever overlap the cube; all, if their continuum was fitted."""
        if (window := self.windows.get(stream.window)) is None:
            return stream.channels[:0]
        if window.line_free.any():
            return stream.channels
        low, high = self._ends(catalogue.windows[stream.spw], window.factors_over_time())
        reach, last = (low.min(axis=0), high.max(axis=0)), self.cube.posterior.axis.n_channels - 1
        return stream.channels[_touch(reach, 0, last)[stream.channels]]

    def cells(
        self, catalogue: Catalogue, plan: ReadPlan, reader: RowReader, stream: Stream, rows: Rows
    ) -> Iterator[ColumnCells]:
        """Yield any fitted continuum, and then the planes' visibilities, a few planes at a time."""
        if (window := self.windows.get(stream.window)) is None:
            return
        whole, axis = catalogue.windows[stream.spw], self.cube.posterior.axis
        if window.line_free.any():
            yield from self._continuum(reader, window, whole.frequency_hz, rows)
        hands = catalogue.setups[stream.setup].correlations
        times, which = np.unique(rows.time_s, return_inverse=True)
        factors = window.factor(np.clip(times, *window.data.time_range_s or (-np.inf, np.inf)))
        low, high = self._ends(whole, factors)
        reach, planes = (low.min(axis=0), high.max(axis=0)), self._skies()
        for first in range(0, axis.n_channels, PLANES_AT_ONCE):
            group = [each for each in islice(planes, PLANES_AT_ONCE) if each]
            if not len(span := np.flatnonzero(_touch(reach, first, first + PLANES_AT_ONCE - 1))):
                continue
            columns = slice(int(span[0]), int(span[-1]) + 1)
            cells = np.zeros((len(rows), columns.stop - columns.start, len(hands)), np.complex64)
            for channel, optics, skies in group:
                if len(own := np.flatnonzero(_touch(reach, channel, channel))):
                    shares = self._shares(low[:, own] - channel, high[:, own] - channel)[which]
                    for name, sky in skies.items():
                        predict = partial(self._visibilities, optics, sky)
                        values = shares * as_in_file(plan, rows, whole.frequency_hz[own], predict)
                        cells[:, own - columns.start] += values[..., None] * responses(name, hands)
            yield ColumnCells(rows=rows.number, channels=columns, values=cells)

    def _ends(self, whole: SpectralWindow, factors: Floats) -> tuple[Floats, Floats]:
        """Return where each data channel begins and ends among the cube's, for each factor."""
        half = np.maximum(np.abs(whole.width_hz), 1.0) / 2
        edges = [np.outer(factors, whole.frequency_hz + sign * half) for sign in (-1, 1)]
        low, high = np.sort([self.cube.posterior.axis.channel_at(each) for each in edges], axis=0)
        return low, high

    def _shares(self, low: Floats, high: Floats) -> Floats:
        """A plane's share in data channels whose ends are so far from its centre."""
        overlap = np.maximum(np.minimum(high, 0.5) - np.maximum(low, -0.5), 0) / (high - low)
        if self.settings.cube.interpolation != "nearest":
            return overlap
        return np.where(
            high - low > 1 + LEAST_OVERLAP, overlap, np.floor((low + high + 1) / 2) == 0
        )

    def _skies(self) -> Iterator[tuple[int, Optics, dict[str, Floats]] | None]:
        """Each channel's means on the canvas, by Stokes name; None if it is blank."""
        cube, others = self.cube, {}
        for name in polarised_of(cube.whole.stokes):
            if (planes := cube.product("mean", name)) is None:
                raise InputError(
                    "the model of Q, U and V needs the run's .mean.fits, which is gone"
                )
            others[name] = planes
        for channel in cube.posterior.everything:
            means = {name: next(planes) for name, planes in others.items()}
            if (digest := cube.posterior.digest(channel)) is None:
                yield None
                continue
            sky = digest.posterior
            skies = {"I": sky.canvas_mean} | {k: sky.on_canvas(each) for k, each in means.items()}
            yield channel, digest.optics, {k: each for k, each in skies.items() if each.any()}

    def _visibilities(
        self, optics: Optics, sky: Floats, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
    ) -> Complexes:
        return optics.visibilities(
            sky, self.cube.whole.grid.cell_rad, pointing, uvw_m, frequency_hz
        )

    def _continuum(
        self, reader: RowReader, window: CubeWindow, frequency_hz: Floats, rows: Rows
    ) -> Iterator[ColumnCells]:
        """The polynomial that was taken out of each row, fitted again to each correlation."""
        everything = slice(0, len(frequency_hz))
        is_free = np.zeros(len(frequency_hz), bool)
        is_free[np.array(window.data.channels)[window.line_free]] = True
        for batch in batches(len(rows), len(frequency_hz)):
            numbers = rows.number[batch]
            data = reader.correlations(
                Block(rows=numbers, window=window.data.spw, channels=everything)
            )
            is_good = (
                ~data.flags
                & np.isfinite(data.values)
                & np.isfinite(data.weights)
                & (data.weights > 0)
            )
            # A spectrum for each row and correlation.
            values, weights = (
                np.where(is_good, each, 0).transpose(1, 0, 2).reshape(len(frequency_hz), -1)
                for each in (data.values, data.weights)
            )
            spectra = Spectra(values=values, weights=weights)
            fit = ContinuumFit(spectra, frequency_hz, is_free, self.settings.cube.fitorder)
            fitted = (values - fit.remainder.values).reshape(len(frequency_hz), len(numbers), -1)
            yield ColumnCells(rows=numbers, channels=everything, values=fitted.transpose(1, 0, 2))


def _touch(reach: tuple[Floats, Floats], first: int, last: int) -> Bools:
    """Which data channels, with these ends, overlap any of the planes from `first` to `last`."""
    return (reach[1] > first - 0.5 + ROUNDING) & (reach[0] < last + 0.5 - ROUNDING)
