"""Real ALMA data: HD 142527 in Band 9, 256 × 256 pixels."""

from collections.abc import Iterator

from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.tables import Comparison, Table

# The table has the pair of runs whose ratio is the median of so many.
PAIRS = 7


def run(bench: Bench) -> Iterator[Table]:
    job = Job(bench.unpacked("data/hd142527-band9.ms.tar.xz"), 256, 0.04)
    # These runs are so short that single ones scatter by a third, so they take turns.
    pairs = [
        (own := bench.brfp(job), bench.wsclean(job, own))
        for _ in range(1 if bench.quick else PAIRS)
    ]
    pairs.sort(key=lambda pair: pair[0].seconds / getattr(pair[1], "seconds", 1))
    table, (ours, wsclean) = Comparison(), pairs[len(pairs) // 2]
    table.ours("brfp", ours, most_gb=1)
    table.peer("tclean", bench.tclean(job), ours, most_ratio=1 / 6)
    table.peer("WSClean", wsclean, ours, most_ratio=1.5)
    yield table
