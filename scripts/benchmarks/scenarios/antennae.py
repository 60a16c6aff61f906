"""A real mosaic: the 23 pointings of the Antennae, 500 × 500 pixels."""

from collections.abc import Iterator

from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.tables import Comparison, Table


def run(bench: Bench) -> Iterator[Table]:
    job = Job(bench.unpacked("data/antennae-mosaic.ms.tar.xz"), 500, 0.2)
    fields = "6,7,11" if bench.quick else "0~22"
    table, ours = Comparison(), bench.brfp(job, "--phasecenter", 12, "--field", fields)
    table.ours("brfp", ours, most_gb=4)
    theirs = bench.tclean(job, gridder="mosaic", phasecenter=12, field=fields)
    table.peer("tclean", theirs, ours, most_ratio=0.15)
    yield table
