"""Results, as Markdown tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from scripts.benchmarks.process import Usage

GB = 1e9


@dataclass(frozen=True)
class Absent:
    """Stands for the usage of a program that could not be run."""

    reason: str


@dataclass
class Table:
    """Rows of text under headings, and apart from them, the figures that passed a limit."""

    headings: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append([str(cell) for cell in cells])

    def at_most(self, label: str, value: float, limit: float, unit: str = "") -> str:
        """The text of a cell that holds a figure. The limit is no part of the table."""
        if value > limit:
            self.missed.append(f"{label}: {value:.3g}{unit} > {limit:.3g}{unit}")
        return f"{value:.3g}{unit}"

    def at_least(self, label: str, value: float, limit: float) -> str:
        if value < limit:
            self.missed.append(f"{label}: {value:.3g} < {limit:.3g}")
        return f"{value:.3g}"

    def markdown(self) -> str:
        lines = [self.headings, ["---"] * len(self.headings), *self.rows]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Comparison(Table):
    """Our runs and the peers', one to a row."""

    def __init__(self) -> None:
        super().__init__(("Program", "Time", "Peak memory", "Our time / its time"))

    def ours(self, name: str, usage: Usage, most_gb: float | None = None) -> None:
        memory = f"{usage.peak_bytes / GB:.2f} GB"
        if most_gb is not None:
            memory = self.at_most(f"memory of {name}", usage.peak_bytes / GB, most_gb, " GB")
        self.add(name, f"{usage.seconds:.1f} s", memory, "")

    def peer(
        self, name: str, usage: Usage | Absent, ours: Usage, most_ratio: float | None = None
    ) -> None:
        if isinstance(usage, Absent):
            self.add(name, f"skipped: {usage.reason}", "", "")
            return
        share = ours.seconds / usage.seconds
        ratio = f"{share:.3g}"
        if most_ratio is not None:
            ratio = self.at_most(f"time against {name}", share, most_ratio)
        self.add(name, f"{usage.seconds:.1f} s", f"{usage.peak_bytes / GB:.2f} GB", ratio)
