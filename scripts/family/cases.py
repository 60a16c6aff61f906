"""Observations of the random skies: a case follows from its number alone."""

from dataclasses import dataclass
from math import radians
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.fourier import predict, sum_on_pixels
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas import synthesis
from brfp_radio.measure.beams.restoring import Beam, fit_beam
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Direction
from brfp_radio.measure.visibilities import Chunk
from scripts.family.skies import ROUGH_SKIES, SKIES

SIDE = 192
FREQUENCY_HZ = 230e9
LOWEST_SNR, HIGHEST_SNR = 5, 3000
# Antennas, the array's scale and its least spacing in metres, hours, and integrations.
COVERAGES = {
    "compact": (43, 120.0, 15.0, 1.0, 24),
    "extended": (40, 900.0, 200.0, 1.5, 30),
    "snapshot": (27, 300.0, 30.0, 0.1, 12),
}
# Each antenna's gain is off by this much (rms, in amplitude and in radians) for a quarter hour.
GAIN_ERROR, GAIN_SECONDS = 0.08, 900.0
# Cases from this number on have the rough skies.
FIRST_ROUGH = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A known sky in Jy/pixel, and what an array made of it."""

    name: str
    truth: Floats
    cell_arcsec: float
    snr: float
    map_noise: float
    header: ms_writer.Header
    rows: ms_writer.NewRows

    @property
    def chunk(self) -> Chunk:
        """Stokes I, as a reader would give it."""
        rows = self.rows
        return Chunk(
            uvw_m=rows.uvw_m,
            frequency_hz=np.array([FREQUENCY_HZ]),
            values=rows.data.mean(axis=2),
            weights=np.full((len(rows.data), 1), 2 * rows.weight),
        )

    def write(self, path: Path) -> None:
        ms_writer.write_measurement_set(path, self.header, [self.rows])


def make_case(number: int) -> Case:
    """Any 18 numbers in a row pair each sky with each coverage; one in 5 is miscalibrated."""
    rng = np.random.default_rng([2020, number])
    skies = SKIES if number < FIRST_ROUGH else ROUGH_SKIES
    kind = list(skies)[number % len(skies)]
    coverage = list(COVERAGES)[number // len(skies) % len(COVERAGES)]
    antennas, scale_m, spacing_m, hours, integrations = COVERAGES[coverage]
    layout = _random_layout(rng, antennas, scale_m, spacing_m)
    target = Direction(ra_rad=1.0, dec_rad=radians(rng.uniform(-60, 10)), frame="J2000")
    start = rng.uniform(-2, 1) + np.linspace(0, hours, integrations)
    times = synthesis.transit_time_s(layout.site, target) + 3600 * start
    uvw = synthesis.baseline_uvw(layout, target, times).reshape(-1, 3)
    u, v = uvw[:, :2].T * FREQUENCY_HZ / SPEED_OF_LIGHT

    beam = _natural_beam(u, v)
    finest_cell = 0.45 / np.abs([u, v]).max()
    cell_arcsec = float(f"{min(beam.width_rad / rng.uniform(5, 8), finest_cell) / ARCSEC:.3g}")
    cell = cell_arcsec * ARCSEC
    truth = skies[kind](rng, SIDE, beam.width_rad / cell)
    truth /= truth.sum()
    # The golden ratio spreads the signal-to-noise evenly over any run of numbers.
    snr = LOWEST_SNR * (HIGHEST_SNR / LOWEST_SNR) ** (number * 0.6180339887 % 1)
    map_noise = convolved(truth, beam.kernel(cell)).max() / snr

    first, second = (np.tile(each, integrations) for each in layout.pairs)
    time_s = np.repeat(times, len(layout.pairs[0]))
    values = predict(truth, cell, u, v)
    is_miscalibrated = number % 5 == 4
    if is_miscalibrated:
        period = ((time_s - times[0]) // GAIN_SECONDS).astype(int)
        gains = np.exp(GAIN_ERROR * _complex_normal(rng, (period.max() + 1, antennas)))
        values *= gains[period, first] * gains[period, second].conj()
    sigma = map_noise * np.sqrt(2 * len(u))
    data = values[:, None, None] + sigma * _complex_normal(rng, (len(u), 1, 2))
    window = ms_writer.NewWindow(frequency_hz=np.array([FREQUENCY_HZ]), width_hz=2e9)
    field = ms_writer.NewField(name="sky", direction=target)
    return Case(
        name=f"{number:02d}-{kind}-{coverage}" + "-gains" * is_miscalibrated,
        truth=truth,
        cell_arcsec=cell_arcsec,
        snr=snr,
        map_noise=map_noise,
        header=ms_writer.Header(layout=layout, fields=(field,), windows=(window,)),
        rows=ms_writer.NewRows(
            time_s=time_s, antenna1=first, antenna2=second, uvw_m=uvw, data=data, weight=sigma**-2
        ),
    )


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def _random_layout(
    rng: np.random.Generator, antennas: int, scale_m: float, spacing_m: float
) -> synthesis.Layout:
    """Pads drawn from a Gaussian that is cut at 2.2 σ, none closer than `spacing_m`."""
    pads: list[Floats] = []
    while len(pads) < antennas:
        pad = np.append(scale_m * rng.standard_normal(2), 0.0)
        has_room = all(np.linalg.norm(pad - other) >= spacing_m for other in pads)
        if has_room and np.linalg.norm(pad) < 2.2 * scale_m:
            pads.append(pad)
    return synthesis.Layout.from_local(np.array(pads))


def _natural_beam(u: Floats, v: Floats) -> Beam:
    cell = 0.1 / np.hypot(u, v).max()
    return fit_beam(sum_on_pixels(np.ones(len(u)), u, v, (128, 128), cell), cell)
