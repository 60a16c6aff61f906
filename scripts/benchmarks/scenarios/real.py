"""Real ALMA data: HD 142527 in Band 9, 256 × 256 pixels."""

from collections.abc import Iterator

from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.tables import Comparison, Table


def run(bench: Bench) -> Iterator[Table]:
    job = Job(bench.unpacked("data/hd142527-band9.ms.tar.xz"), 256, 0.04)
    table, ours = Comparison(), bench.brfp(job)
    table.ours("brfp", ours, most_gb=1)
    table.peer("tclean", bench.tclean(job), ours, most_ratio=1 / 6)
    table.peer("WSClean", bench.wsclean(job, ours), ours, most_ratio=1.5)
    yield table
