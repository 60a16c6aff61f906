"""Simulated mosaics of 15 and 150 pointings."""

from collections.abc import Iterator
from math import ceil, sqrt
from pathlib import Path

import numpy as np

from brfp_radio.bayes.fourier import predict
from brfp_radio.bayes.lattice import smoothed
from brfp_radio.io.vis.writing.ms_writer import (
    Header,
    NewField,
    NewRows,
    NewWindow,
    write_measurement_set,
)
from brfp_radio.measure.antennas.example_layouts import example_layout
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Direction, Grid
from brfp_radio.measure.phase import axes_at, direction_of
from brfp_radio.measure.visibilities import Pointing
from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.tables import GB, Table

CENTRE = Direction(ra_rad=np.pi, dec_rad=-0.5, frame="ICRS")
FREQUENCY_HZ, CELL_ARCSEC, NOISE_JY = 230e9, 0.4, 0.05
# In pixels: the pointings' spacing, which is half a primary beam, and the side of the sky that
# each one sees.
SPACING, PATCH = 32, 160
# The smaller mosaic has this many. The larger has as many, and then ten times as many.
CLUMPS, SIGMAS = 10, (2.0, 5.0)
MOST_RATIO, MOST_GB = 12, 3


def run(bench: Bench) -> Iterator[Table]:
    table, times = Table(("Pointings", "Clumps", "Pixels", "Time", "Peak memory", "Time ratio")), []
    few, many = (3, 12) if bench.quick else (15, 150)
    for count, clumps in [(few, CLUMPS), (many, CLUMPS), (many, CLUMPS * many // few)]:
        vis = bench.cached(f"mosaic-{count}-{clumps}.ms", simulate, count, clumps)
        usage = (bench.typical if count == few else bench.brfp)(Job(vis, _side(count), CELL_ARCSEC))
        times.append(usage.seconds)
        name = f"time of {count} pointings with {clumps} clumps"
        ratio = table.at_most(name, times[-1] / times[0], MOST_RATIO) if count > few else ""
        costs = (
            f"{times[-1]:.1f} s",
            table.at_most(f"memory of {count} pointings", usage.peak_bytes / GB, MOST_GB, " GB"),
        )
        table.add(count, clumps, f"{_side(count)}²", *costs, ratio)
    yield table


def simulate(path: Path, count: int, n_clumps: int) -> None:
    """A square mosaic of `count` pointings, on Gaussian clumps of two sizes."""
    rng, side, per_row = np.random.default_rng(0), _side(count), ceil(sqrt(count))
    centres = SPACING * np.transpose(np.divmod(np.arange(count), per_row))
    centres -= centres.max(axis=0) // 2
    sky = np.zeros((side + PATCH, side + PATCH))
    for sigma in SIGMAS:
        clumps, size = np.zeros(sky.shape), n_clumps // len(SIGMAS)
        places = rng.choice(centres, size) + rng.integers(-SPACING // 2, SPACING // 2, (size, 2))
        clumps[tuple((places + len(sky) // 2).T)] = 0.03 * sigma * rng.lognormal(size=size)
        sky += smoothed(clumps, sigma)
    compact = example_layout("compact")
    layout = Layout(itrf_m=compact.itrf_m[:28], diameter_m=compact.diameter_m[:28])
    patch = Grid(ny=PATCH, nx=PATCH, cell_rad=CELL_ARCSEC * ARCSEC)
    beam = primary_beam(Pointing(telescope="ALMA"), FREQUENCY_HZ, patch)
    fields, blocks = [], []
    for index, (row, column) in enumerate(centres.tolist()):
        offset = np.array([-column * patch.cell_rad, row * patch.cell_rad, 1.0])
        centre = direction_of(offset @ axes_at(CENTRE), CENTRE.frame)
        times = transit_time_s(layout.site, CENTRE) + 1500 * np.arange(-4, 4) + 10 * index
        uvw_m = baseline_uvw(layout, centre, times).reshape(-1, 3)
        seen = beam * sky[side // 2 + row :, side // 2 + column :][:PATCH, :PATCH]
        values = predict(seen, patch.cell_rad, *(uvw_m[:, :2].T * FREQUENCY_HZ / SPEED_OF_LIGHT))
        first, second = (np.tile(each, len(times)) for each in layout.pairs)
        fields.append(NewField(name=f"cloud_{index}", direction=centre))
        blocks.append(
            NewRows(
                time_s=np.repeat(times, len(layout.pairs[0])),
                antenna1=first,
                antenna2=second,
                uvw_m=uvw_m,
                data=values[:, None, None]
                + rng.normal(0, NOISE_JY, (len(values), 1, 2, 2)) @ [1, 1j],
                weight=NOISE_JY**-2,
                field=index,
            )
        )
    window = NewWindow(frequency_hz=np.array([FREQUENCY_HZ]), width_hz=1e8)
    write_measurement_set(
        path, Header(layout=layout, fields=tuple(fields), windows=(window,)), blocks
    )


def _side(count: int) -> int:
    return SPACING * (ceil(sqrt(count)) + 2)
