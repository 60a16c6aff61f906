"""A spectral cube of a rotating disc, some 15 beams across: 64 channels of 256 × 256 pixels."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from statistics import median

from scripts.benchmarks.bench import Bench, Job, summary_of
from scripts.benchmarks.tables import GB, Comparison, Table
from scripts.lines.disc import Disc, write_disc

CUBE = ("--specmode", "cube")
# So many channels take one worker over a minute.
LONG = 200
# Two workers cannot pass 2, and single pairs of runs scatter by as much as the margin below that.
WORKER_PAIRS = 3


def run(bench: Bench) -> Iterator[Table]:
    disc = (
        Disc(side=64, radius_arcsec=1, n_channels=8)
        if bench.quick
        else Disc(side=256, n_channels=64)
    )
    job = _job(bench, disc)
    table, ours = Comparison(), bench.brfp(job, *CUBE)
    table.ours("brfp", ours)
    table.peer("tclean", bench.tclean(job, specmode="cube"), ours, most_ratio=1 / 4)
    yield table
    if find_spec("distributed"):
        yield _workers(bench, job if bench.quick else _job(bench, replace(disc, n_channels=LONG)))
    yield _channels(bench, replace(disc, side=disc.side // 2, n_channels=disc.n_channels // 8))
    yield _parts(bench)


def _workers(bench: Bench, job: Job) -> Table:
    pairs = [
        [bench.brfp(job, *CUBE, "--workers", count, "--threads", 1) for count in (1, 2)]
        for _ in range(1 if bench.quick else WORKER_PAIRS)
    ]
    one, two = (median(usage.seconds for usage in runs) for runs in zip(*pairs, strict=True))
    speedups = [alone.seconds / shared.seconds for alone, shared in pairs]
    table = Table(("One one-thread worker", "Two", f"Speed-up: median of {len(pairs)}", "Range"))
    table.add(
        f"{one:.1f} s",
        f"{two:.1f} s",
        table.at_least("speed-up of two workers", median(speedups), 1.8),
        f"{min(speedups):.2f} to {max(speedups):.2f}",
    )
    return table


def _channels(bench: Bench, disc: Disc) -> Table:
    """The same line in ten times the channels, each as bright and as noisy as before."""
    finer = replace(disc, n_channels=10 * disc.n_channels)
    few, many = (bench.brfp(_job(bench, each), *CUBE) for each in (disc, finer))
    table = Table(
        (f"Channels of {disc.side}²", "Time", "Peak memory", "Time ratio", "Memory ratio")
    )
    ratios = (
        table.at_most("time of ten times the channels", many.seconds / few.seconds, 11),
        table.at_most("memory of ten times the channels", many.peak_bytes / few.peak_bytes, 1.3),
    )
    for each, usage, cells in ((disc, few, ("", "")), (finer, many, ratios)):
        table.add(
            each.n_channels, f"{usage.seconds:.1f} s", f"{usage.peak_bytes / GB:.2f} GB", *cells
        )
    return table


def _parts(bench: Bench) -> Table:
    """The costs from which docs/cluster.md estimates a large job. The sky is all but empty."""
    disc = Disc(side=256, n_channels=16, peak_snr=1, minutes=30 if bench.quick else 400)
    usage = bench.brfp(_job(bench, disc), *CUBE, "--width", "0.8km/s", "--threads", 1)
    summary = summary_of(usage)
    seconds, millions = summary["timings_s"], summary["n_visibilities"] / 1e6
    table = Table(("Part, on one thread", "Seconds for a million visibilities"))
    for name in ("open", "sorting", "channels"):
        table.add(name, f"{seconds[name] / millions:.3g}")
    return table


def _job(bench: Bench, disc: Disc) -> Job:
    path = bench.cached(f"disc-{disc.side}-{disc.n_channels}-{disc.minutes}.ms", write_disc, disc)
    return Job(path, disc.side, disc.cell_arcsec)
