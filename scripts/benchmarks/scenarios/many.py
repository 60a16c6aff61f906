"""Many visibilities: 43 antennas and 240 channels, 512 × 512 pixels."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from scripts.benchmarks.bench import Bench, Job, summary_of
from scripts.benchmarks.data import CELL_ARCSEC, write_disc
from scripts.benchmarks.process import Usage
from scripts.benchmarks.tables import GB, Absent, Comparison, Table

N_CHANNELS, MAP_NOISE_JY = 240, 5e-5
OF_WSCLEAN, OF_TCLEAN = 0.16, 1 / 12


def run(bench: Bench) -> Iterator[Table]:
    side, n_times = (128, 10) if bench.quick else (512, 160)
    # Both files have the same map noise, so that the sky takes the same work in each.
    paths = [
        bench.cached(f"disc-{count}.ms", write_disc, side // 2, count, N_CHANNELS, MAP_NOISE_JY)
        for count in (n_times // 10, n_times)
    ]
    ways = {"arcae": (paths, ("--reader", "arcae"))}
    if has_casa := find_spec("casatasks") is not None:
        exported = [bench.cached(f"{path.stem}.uvfits", _export, path) for path in paths]
        ways |= {"casatools": (paths, ("--reader", "casatools")), "UVFITS": (exported, ())}
    runs = {
        name: [bench.typical(Job(path, side, CELL_ARCSEC), *options) for path in files]
        for name, (files, options) in ways.items()
    }
    job, ours = Job(paths[1], side, CELL_ARCSEC), runs["arcae"][1]
    peers = {
        "WSClean": (bench.wsclean(job, ours), OF_WSCLEAN),
        "tclean": (bench.tclean(job), OF_TCLEAN),
    }
    table = Comparison()
    table.ours(f"brfp, {_millions(ours)}", ours, most_gb=1)
    for name, (usage, most) in peers.items():
        table.peer(name, usage, ours, most)
    yield table

    fewer = _millions(runs["arcae"][0])
    against = [f"Over {name}'s" for name in peers]
    table = Table(("Reader", "Time", *against, "Memory", f"Time over {fewer}", "Memory over it"))
    for name, (few, many) in runs.items():
        table.add(
            name,
            f"{many.seconds:.1f} s",
            *(_share(table, f"{name} against {peer}", many, *peers[peer]) for peer in peers),
            table.at_most(f"memory with {name}", many.peak_bytes / GB, 1, " GB"),
            table.at_most(f"growth of time with {name}", many.seconds / few.seconds, 10),
            table.at_most(f"growth of memory with {name}", many.peak_bytes / few.peak_bytes, 1.3),
        )
    if not has_casa:
        table.add("casatools, UVFITS", "skipped: they need [casa]", *[""] * 5)
    yield table


def _share(table: Table, label: str, ours: Usage, peer: Usage | Absent, most: float) -> str:
    return (
        "" if isinstance(peer, Absent) else table.at_most(label, ours.seconds / peer.seconds, most)
    )


def _millions(usage: Usage) -> str:
    return f"{summary_of(usage)['n_visibilities'] / 1e6:.3g} million"


def _export(path: Path, vis: Path) -> None:
    from brfp_radio.io.casa import import_casa

    # CASA reports the ICRS frame and its own leap seconds as severe; a real failure raises.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    import_casa("casatasks").exportuvfits(
        vis=str(vis), fitsfile=str(path), datacolumn="data", multisource=False
    )
