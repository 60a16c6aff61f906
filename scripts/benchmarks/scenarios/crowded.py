"""Bright structure over the whole field: 512 × 512 pixels, and 1024 × 1024."""

from collections.abc import Iterator
from importlib.util import find_spec

from scripts.benchmarks.bench import Bench, Job, SkippedError
from scripts.benchmarks.process import ProgramError
from scripts.benchmarks.tables import Absent, Table

SIDES, CELL_ARCSEC = (512, 1024), 0.028
MOST_TIME_RATIO, MOST_GB, LEAST_COVERAGE, OF_TCLEAN = 5, 3, 0.88, 1 / 2


def run(bench: Bench) -> Iterator[Table]:
    if bench.quick:
        raise SkippedError("it has no small form")
    if not find_spec("casatools"):
        raise SkippedError("it needs pip install '.[casa]'")
    lines = bench.check("trial", "crowded", "--keep", bench.work / "runs")
    if not any(line.startswith("peak GB") for line in lines):
        raise ProgramError(f"the trial ended at: {lines[-1]}")
    figures = {
        name: float(rest.split()[0]) for name, rest in (n.rsplit(": ", 1) for n in lines[:-1])
    }
    table = Table(("Pixels", "Time", "NMSE at the beam", "95% intervals hold"))
    for side in SIDES:
        held = figures[f"{side}: 95% intervals hold"]
        table.add(
            f"{side}²",
            f"{figures[f'{side}: seconds']:.0f} s",
            figures[f"{side}: NMSE"],
            table.at_least(f"coverage at {side}²", held, LEAST_COVERAGE),
        )
    yield table

    few, many = (figures[f"{side}: seconds"] for side in SIDES)
    job = Job(bench.work / f"runs/crowded/c{SIDES[1]}.ms", SIDES[1], CELL_ARCSEC)
    # Automatic masks take so full a field for noise, and stay empty.
    theirs = bench.tclean(job, usemask="user")
    table = Table(("The larger's peak memory", "Its time, over the smaller's", "Over tclean's"))
    table.add(
        table.at_most("memory", figures["peak GB"], MOST_GB, " GB"),
        table.at_most("time of four times the area", many / few, MOST_TIME_RATIO),
        f"skipped: {theirs.reason}"
        if isinstance(theirs, Absent)
        else table.at_most("time against tclean", many / theirs.seconds, OF_TCLEAN),
    )
    yield table
