"""Spectral terms and polarisation: a ringed disc in a band 16% wide, 256 × 256 pixels."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.tables.layout import read_layout
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.observe import observe
from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.data import ringed_disc
from scripts.benchmarks.tables import Absent, Table

CELL_ARCSEC = 0.05
# Our options, tclean's, and the most that they may multiply our time by.
RUNS = {
    "Two terms": (("--nterms", 2), {"deconvolver": "mtmfs", "nterms": 2}, 2.5),
    "IQUV": (("--stokes", "IQUV"), {"stokes": "IQUV"}, 3.0),
}


def run(bench: Bench) -> Iterator[Table]:
    side, n_times = (64, 10) if bench.quick else (256, 60)
    table = Table(("Image", "Our time", "Over one term of I", "tclean's time", "Ours / its"))
    for name, (options, parameters, most) in RUNS.items():
        vis = bench.cached(f"disc-{options[0][2:]}.ms", _write, side, n_times, name == "IQUV")
        job = Job(vis, side, CELL_ARCSEC)
        plain, ours = bench.brfp(job), bench.brfp(job, *options)
        cost = table.at_most(f"{name} over one term of I", ours.seconds / plain.seconds, most)
        cells = ["skipped", ""]
        if not isinstance(peer := bench.tclean(job, **parameters), Absent):
            ratio = table.at_most(f"{name} against tclean", ours.seconds / peer.seconds, 1)
            cells = [f"{peer.seconds:.1f} s", ratio]
        table.add(name, f"{ours.seconds:.1f} s", cost, *cells)
    yield table


def _write(path: Path, side: int, n_times: int, is_polarised: bool) -> None:
    """The disc is either 5% polarised around its rings, or has an index that rises outward."""
    disc, (y, x) = ringed_disc(side)[None], np.indices((side, side)) / (side / 4) - 2
    linear = 0.05 * disc * np.exp(2j * np.arctan2(y, x)) * np.minimum(3 * np.hypot(x, y), 1)
    polarised = {"Q": linear.real, "U": linear.imag} if is_polarised else {}
    sky = SkyModel(planes=disc, cell_rad=CELL_ARCSEC * ARCSEC, polarised=polarised)
    track = Track(integration=f"{3600 / n_times}s", frequency="97.5GHz", nchan=16, width="1GHz")
    simulation = observe(sky, read_layout("extended"), track, Receiver(noise="0.1Jy"))
    if not is_polarised:
        simulation = replace(simulation, index=2 + np.minimum(np.hypot(x, y), 1.5))
    simulation.write(path)
