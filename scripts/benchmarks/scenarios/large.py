"""Long baselines: a disc of 1024 × 1024 pixels."""

from collections.abc import Iterator

from scripts.benchmarks.bench import Bench, Job, SkippedError
from scripts.benchmarks.tables import Comparison, Table

LEAST = {"gain": 2.0, "beam95": 0.85}


def run(bench: Bench) -> Iterator[Table]:
    if bench.quick:
        raise SkippedError("it has no small form")
    job = Job(bench.unpacked("cases/large/large-disc.ms.tar.xz"), 1024, 0.005)
    table, ours = Comparison(), bench.typical(job)
    table.ours("brfp", ours, most_gb=4)
    table.peer("tclean", bench.tclean(job, weighting="briggs", robust=0.5), ours, most_ratio=0.15)
    yield table
    scores, table = _scores(bench), Table(("Against the true sky", "Score"))
    for name, least in LEAST.items():
        table.add(name, table.at_least(name, scores[name], least))
    yield table


def _scores(bench: Bench) -> dict[str, float]:
    """The scorer's row for the case."""
    lines = bench.check("score", "--cases", bench.shared / "cases/large", "--", "--no-plot")
    return dict(zip(lines[0].split(), map(float, lines[1].split()[1:]), strict=True))
