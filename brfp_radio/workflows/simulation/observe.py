"""Observe a model sky with an array, a block of rows at a time."""

import logging
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.bayes.curvature import FLAT, Curvature, curvature_for, depth_at
from brfp_radio.errors import InputError
from brfp_radio.io.images.sky_model import STEEPEST, SkyModel, read_index, read_sky
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.tables.layout import find_layout, read_layout
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.writing.ms_writer import Header, NewField, NewRows, write_measurement_set
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw
from brfp_radio.measure.beams.primary import field_of_view, primary_beam
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.stokes import responses
from brfp_radio.measure.visibilities import Chunk, Pointing
from brfp_radio.paths import expanded
from brfp_radio.progress import track as show_progress
from brfp_radio.quantities import format_angle, parse_flux, parse_frequency
from brfp_radio.settings.keywords import check_names, settings_from
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.schedule import Schedule, plan, with_unit

logger = logging.getLogger(__name__)

BLOCK_SAMPLES = 2**20
# A w term that turns no visibility by more than this is below any calibration, and is left out.
NEGLIGIBLE_W_RAD = 0.002
# Channels within this step of ln ν share a primary beam.
SAME_BEAM = 0.01
# What a Measurement Set takes on disk for each row, and for each channel and correlation of it.
ROW_BYTES, CORRELATION_BYTES = 200, 8.5
CORRELATIONS = {"linear": ("XX", "XY", "YX", "YY"), "circular": ("RR", "RL", "LR", "LL")}


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """An observation that is computed as it is read; every reading gives the same data.

    `noise_jy` is the standard deviation of a real part, in one channel and one correlation.
    Without a sky, the visibilities are noise alone. The sky grows as frequency over
    `reference_hz` to the power `index`, which may differ from pixel to pixel.
    """

    schedule: Schedule
    sky: SkyModel | None = None
    noise_jy: float = 0.0
    seed: int = 0
    primary_beam: bool = False
    index: Floats | float = 0.0
    reference_hz: float = 1.0

    @property
    def map_noise_jy(self) -> float:
        """The noise of a naturally weighted image of all the data, in Jy/beam."""
        return self.noise_jy / sqrt(2 * self.schedule.n_visibilities)

    def observation(self) -> Observation:
        """The simulation as the imager takes it, with no file in between."""
        schedule, layout, window = self.schedule, self.schedule.layout, self.schedule.window
        channels = Window(
            dataset=0,
            spw=0,
            channels=tuple(range(len(window.frequency_hz))),
            frequency_hz=window.frequency_hz,
            width_hz=np.full(len(window.frequency_hz), window.width_hz),
            frame=window.frame,
            rest_frequency_hz=window.rest_frequency_hz,
        )
        return Observation(
            paths=(),
            target=self.sky.name if self.sky else "",
            phase_centre=schedule.direction,
            pointings=tuple(pointing for pointing, _ in _by_dishes(layout, *layout.pairs)),
            windows=(channels,),
            has_frequency=True,
            time_range_s=(float(schedule.time_s[0]), float(schedule.time_s[-1])),
            site_itrf_m=tuple(layout.site.itrf_m.tolist()),
            uvw_sample=schedule.uvw_sample(),
            n_samples=schedule.n_visibilities,
            parts=(self,),
            n_baselines=len(layout.pairs[0]),
            integration_s=schedule.interval_s,
        )

    def chunks(self) -> Iterator[Chunk]:
        """Stokes I, as a reader would deliver it from the written file."""
        for rows in self.rows():
            values = rows.data[..., [0, -1]].mean(axis=2)
            for pointing, which in _by_dishes(self.schedule.layout, rows.antenna1, rows.antenna2):
                yield Chunk(
                    pointing=pointing,
                    uvw_m=rows.uvw_m[which],
                    frequency_hz=self.schedule.window.frequency_hz,
                    values=values[which],
                    weights=np.full((len(which), values.shape[1]), 2 * rows.weight, np.float32),
                    time_s=rows.time_s[which],
                    baseline=65536 * rows.antenna1[which] + rows.antenna2[which],
                )

    def rows(self) -> Iterator[NewRows]:
        """Every correlation, in order of time."""
        schedule, random = self.schedule, np.random.default_rng(self.seed)
        first, second = schedule.layout.pairs
        step = max(1, BLOCK_SAMPLES // len(schedule.window.frequency_hz))
        for start in show_progress(range(0, schedule.n_rows, step), "Simulating"):
            moment, pair = np.divmod(
                np.arange(start, min(start + step, schedule.n_rows)), len(first)
            )
            time_s = schedule.time_s[moment[0] : moment[-1] + 1]
            uvw_m = baseline_uvw(schedule.layout, schedule.direction, time_s)[
                moment - moment[0], pair
            ]
            data = self._noise(random, len(pair))
            for pointing, which in _by_dishes(schedule.layout, first[pair], second[pair]):
                if self.sky is not None:
                    data[which] += self._correlated(self.sky, pointing, uvw_m[which])
            yield NewRows(
                time_s=schedule.time_s[moment],
                antenna1=first[pair],
                antenna2=second[pair],
                uvw_m=uvw_m,
                data=data,
                weight=self.noise_jy**-2 if self.noise_jy else 1.0,
                interval_s=schedule.interval_s,
            )

    def write(self, path: Path) -> None:
        """Write a Measurement Set at `path`, which must not exist."""
        schedule = self.schedule
        n_values = schedule.n_visibilities * len(schedule.window.correlations)
        needed = schedule.n_rows * ROW_BYTES + n_values * CORRELATION_BYTES
        if needed > (free := shutil.disk_usage(path.parent).free):
            raise InputError(
                f"{schedule.n_visibilities:,} visibilities need {needed / 1e9:,.1f} GB, and the "
                f"disk has {free / 1e9:,.1f} GB free; raise --integration or lower --nchan"
            )
        field = NewField(name=self.sky.name if self.sky else "blank", direction=schedule.direction)
        header = Header(layout=schedule.layout, fields=(field,), windows=(schedule.window,))
        write_measurement_set(path, header, self.rows())

    def _noise(self, random: np.random.Generator, n_rows: int) -> Complexes:
        window = self.schedule.window
        shape = (n_rows, len(window.frequency_hz), 2 * len(window.correlations))
        if not self.noise_jy:
            return np.zeros(shape, np.float32).view(np.complex64)
        parts = np.float32(self.noise_jy) * random.standard_normal(shape, np.float32)
        return parts.view(np.complex64)

    def _correlated(self, sky: SkyModel, pointing: Pointing, uvw_m: Floats) -> Complexes:
        """The sky's visibilities; shape (rows, channels, correlations)."""
        hands = self.schedule.window.correlations
        first, *others = (
            self._signal(sky, planes, pointing, uvw_m)[..., None] * responses(name, hands)
            for name, planes in {"I": sky.planes, **sky.polarised}.items()
        )
        return sum(others, first)

    def _signal(
        self, sky: SkyModel, planes: Floats, pointing: Pointing, uvw_m: Floats
    ) -> Complexes:
        """Each plane's visibilities, in the channels that it serves; shape (rows, channels)."""
        east, north = sky.offset_rad
        aimed = replace(pointing, east_rad=-east, north_rad=-north)
        columns = []
        for plane, frequency_hz in self._by_channels(planes):
            u, v, w = np.multiply.outer(uvw_m.T, frequency_hz / SPEED_OF_LIGHT)
            if self.primary_beam:
                plane = plane * primary_beam(aimed, float(frequency_hz.mean()), sky.grid)
            growth = (frequency_hz / self.reference_hz) ** self.index
            if not isinstance(self.index, float):
                plane, growth = plane * growth, np.ones(1)
            # The sky's pixels lie in the plane that touches the sphere at their own centre.
            up = sqrt(1 - east**2 - north**2)
            curvature = _curvature(plane, sky.cell_rad, float(np.abs(w).max(initial=0.0)))
            values = growth * curvature.predict(
                plane, sky.cell_rad, u - w * east / up, v - w * north / up, w
            )
            if east or north:
                values *= np.exp(2j * pi * (u * east + v * north + w * (up - 1)))
            columns.append(values)
        return sky.to_jy * np.hstack(columns)

    def _by_channels(self, planes: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each plane with runs of its channels, across which it keeps its shape."""
        bands = np.split(self.schedule.window.frequency_hz, len(planes))
        for plane, frequency_hz in zip(planes, bands, strict=True):
            count = 1 + int(np.ptp(np.log(frequency_hz)) / SAME_BEAM) * self.primary_beam
            if not isinstance(self.index, float) or count > len(frequency_hz):
                count = len(frequency_hz)
            yield from ((plane, each) for each in np.array_split(frequency_hz, count))


def _curvature(sky: Floats, cell_rad: float, reach: float) -> Curvature:
    """Planes for all of a sky's emission, unless the w term turns it by next to nothing."""
    offsets = np.argwhere(sky) - np.array(sky.shape) // 2
    radius = float(np.hypot(*offsets.T).max(initial=0.0))
    is_flat = 2 * pi * reach * depth_at(radius * cell_rad) < NEGLIGIBLE_W_RAD
    return FLAT if is_flat else curvature_for(radius, cell_rad, reach)


def observe(
    sky: SkyModel, layout: Layout, track: Track | None = None, receiver: Receiver | None = None
) -> Simulation:
    """Plan a simulation, and check its settings."""
    receiver = receiver or Receiver()
    noise_jy = parse_flux(with_unit(receiver.noise, "Jy"), "--noise")
    if noise_jy < 0:
        raise InputError(f"--noise {receiver.noise} is negative; give a standard deviation")
    if noise_jy and not 1e-15 <= noise_jy <= 1e15:
        raise InputError(f"--noise {receiver.noise} gives weights too extreme to store")
    if receiver.seed < 0:
        raise InputError(f"--seed {receiver.seed} is negative; give a whole number from 0")
    schedule = plan(layout, track or Track(), sky)
    hands = CORRELATIONS[receiver.feeds][:: 1 if sky.polarised else 3]
    schedule = replace(schedule, window=replace(schedule.window, correlations=hands))
    _warn_of_coarse_pixels(sky, schedule)
    pointings = [each for each, _ in _by_dishes(layout, *layout.pairs)]
    if receiver.primary_beam and not field_of_view(pointings, schedule.window.frequency_hz[0]):
        warn_of_no_effect("primary_beam", f"for {layout.telescope}, whose beam is not known")
    return Simulation(
        schedule=schedule,
        sky=sky,
        noise_jy=noise_jy,
        seed=receiver.seed,
        primary_beam=receiver.primary_beam,
        index=_index(receiver, sky),
        reference_hz=_reference_hz(receiver, sky, schedule),
    )


def _index(receiver: Receiver, sky: SkyModel) -> Floats | float:
    try:
        index = float(receiver.spectral_index or 0)
    except ValueError:
        return read_index(expanded(receiver.spectral_index), sky)
    if not abs(index) <= STEEPEST:
        raise InputError(f"--spectral-index must lie between -{STEEPEST} and {STEEPEST}")
    return index


def _reference_hz(receiver: Receiver, sky: SkyModel, schedule: Schedule) -> float:
    band_hz = schedule.window.frequency_hz
    if not receiver.reffreq:
        return float((band_hz if sky.frequency_hz is None else sky.frequency_hz).mean())
    if not receiver.spectral_index:
        warn_of_no_effect("reffreq", "without --spectral-index")
    if not 0.01 < (hertz := parse_frequency(receiver.reffreq, "--reffreq")) / band_hz[0] < 100:
        raise InputError(f"--reffreq {receiver.reffreq} is far from the band; check its unit")
    return hertz


def simulate(
    sky: Path | str,
    layout: Path | str,
    output: Path | str,
    *,
    overwrite: bool = False,
    **settings: Any,
) -> Simulation:
    """Observe a FITS image or cube, and write a Measurement Set that appears whole or not at all.

    `settings` are the fields of `Track` and `Receiver`.
    """
    sky_path = expanded(sky)
    index_path = expanded(str(settings.get("spectral_index") or sky))
    inputs = tuple(path for path in (sky_path, find_layout(layout), index_path) if path)
    outputs = Outputs(prefix=Path(output), suffixes=("",), overwrite=overwrite, inputs=inputs)
    outputs.check()
    check_names(settings, Track, Receiver)
    track, receiver = settings_from(Track, settings), settings_from(Receiver, settings)
    simulation = observe(read_sky(sky_path), read_layout(layout), track, receiver)
    if settings.get("seed") is not None and not simulation.noise_jy:
        warn_of_no_effect("seed", "without --noise")
    with outputs.writing() as stage:
        simulation.write(stage(""))
    return simulation


def _by_dishes(layout: Layout, first: Ints, second: Ints) -> Iterator[tuple[Pointing, Ints]]:
    """The rows of each pair of dish sizes."""
    sizes, kind = np.unique(layout.diameter_m, return_inverse=True)
    kinds = kind[first], kind[second]
    codes = np.minimum(*kinds) * len(sizes) + np.maximum(*kinds)
    for code in np.unique(codes):
        small, large = sizes[[*divmod(code, len(sizes))]].tolist()
        pointing = Pointing(telescope=layout.telescope, dishes_m=(small, large))
        yield pointing, np.flatnonzero(codes == code)


def _warn_of_coarse_pixels(sky: SkyModel, schedule: Schedule) -> None:
    finest_rad = 0.5 / np.abs(schedule.uvw_sample()[:, :2]).max()
    if sky.cell_rad > finest_rad:
        logger.warning(
            "The longest baselines see the sky's %s pixels as separate points; "
            "a smooth sky needs pixels under %s",
            format_angle(sky.cell_rad),
            format_angle(finest_rad),
        )
