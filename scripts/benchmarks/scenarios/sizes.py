"""Time and memory against the image's size, beside the textbook solver."""

from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.bench import Bench, Job
from scripts.benchmarks.data import CELL_ARCSEC, write_disc
from scripts.benchmarks.tables import GB, Table

SIDES = (50, 100, 256, 512, 1024, 2048, 4096)
# The disc fills half of the smaller images. In the larger ones it is a compact source.
WIDEST_SKY = 256
TEXTBOOK, LARGEST_TEXTBOOK = Path(__file__).parents[1] / "textbook.py", 100
MOST_GB = 8


def run(bench: Bench) -> Iterator[Table]:
    table = Table(("Pixels", "Time", "Peak memory", "Textbook time", "Textbook memory"))
    for side in SIDES[:1] if bench.quick else SIDES:
        sky = min(side, WIDEST_SKY)
        vis = bench.cached(f"disc-of-{sky}.ms", write_disc, sky, 60, 1, 5e-5)
        ours = bench.brfp(Job(vis, side, CELL_ARCSEC))
        memory = f"{ours.peak_bytes / GB:.2f} GB"
        if side == SIDES[-1]:
            memory = table.at_most(f"memory at {side}²", ours.peak_bytes / GB, MOST_GB, " GB")
        plain = ("not run", f"{8 * side**4 / GB:,.0f} GB for each matrix")
        if side <= LARGEST_TEXTBOOK:
            usage = bench.script(TEXTBOOK, vis, side, CELL_ARCSEC)
            plain = (f"{usage.seconds:.1f} s", f"{usage.peak_bytes / GB:.2f} GB")
        table.add(f"{side}²", f"{ours.seconds:.1f} s", memory, *plain)
    yield table
