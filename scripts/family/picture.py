"""Truth, tclean and the posterior, side by side."""

from collections.abc import Sequence

from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import ARCSEC
from scripts.family.cases import Case
from scripts.family.peer import Cleaned

TITLES = ("Truth", "tclean, restored", "BRFP mean", "BRFP standard deviation")


def comparison(rows: Sequence[tuple[Case, Cleaned, Floats, Floats]]) -> Figure:
    """One row for each (case, tclean, mean, std), on one square-root scale of Jy/pixel."""
    figure = Figure(figsize=(10.4, 2.6 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), len(TITLES), squeeze=False)
    for panels, (case, cleaned, mean, std) in zip(axes, rows, strict=True):
        restored = cleaned.image / cleaned.beam.kernel(case.cell_arcsec * ARCSEC).sum()
        scale = PowerNorm(0.5, vmin=0, vmax=1.3 * restored.max(), clip=True)
        for panel, image in zip(panels, (case.truth, restored, mean, std), strict=True):
            panel.imshow(image, origin="lower", cmap="inferno", norm=scale)
            panel.set(xticks=[], yticks=[])
        panels[0].set_ylabel(f"{case.name}, S/N {case.snr:.0f}", fontsize=9)
    for panel, title in zip(axes[0], TITLES, strict=True):
        panel.set_title(title)
    return figure
