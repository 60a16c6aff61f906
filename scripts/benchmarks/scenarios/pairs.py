"""The paper's 2D solver: the mean and `std` for a squared-exponential kernel of length 3."""

import json
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.bench import Bench
from scripts.benchmarks.tables import GB, Table

PROGRAM = Path(__file__).parents[1] / "pair_image.py"
FIFTH, NOISE, LOW_NOISE = 0.2, 0.01, 0.0001
MOST_TIME_RATIO, MOST_GB = 8, 3
# The most time over the plain path's, by the share of pixels that is seen beside the uv cells.
OF_PLAIN = {0.0: 1 / 3, 0.03: 1 / 4}


def run(bench: Bench) -> Iterator[Table]:
    runs = Table(("Image", "Seen", "Noise", "Solver", "CPU time", "Peak memory", "95% bands hold"))

    def seconds(
        side: int, pixels: float, cells: float, noise: float = NOISE, solver: str = "chosen"
    ) -> float:
        side //= 4 if bench.quick else 1
        usage = bench.script(PROGRAM, side, pixels, cells, noise, solver, threads=1)
        result = json.loads((usage.folder / "result.json").read_text())
        shares = {"pixels": pixels, "uv cells": cells}
        runs.add(
            f"{side}²",
            ", ".join(f"{share:.0%} of {name}" for name, share in shares.items() if share),
            noise,
            result["solver"],
            f"{result['cpu_seconds']:.1f} s",
            runs.at_most(f"memory at {side}²", usage.peak_bytes / GB, MOST_GB, " GB"),
            f"{result['held']:.1%}",
        )
        return float(result["cpu_seconds"])

    ratios = Table(("CPU times", "Ratio"))
    small, large, _ = (seconds(side, FIFTH, 0) for side in (96, 192, 512))
    label = "Pixels: four times the area"
    ratios.add(label, ratios.at_most(label, large / small, MOST_TIME_RATIO))
    seconds(192, FIFTH, 0, LOW_NOISE)
    for pixels, limit in OF_PLAIN.items():
        ours, plain = (seconds(160, pixels, FIFTH, solver=each) for each in ("chosen", "plain"))
        label = f"uv cells{' and pixels' if pixels else ''}: over plain conjugate gradients"
        ratios.add(label, ratios.at_most(label, ours / plain, limit))
    yield runs
    yield ratios
