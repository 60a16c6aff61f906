"""The antennas' gains: against time if they drift, and otherwise one point for each."""

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from brfp_radio.measure.gains.table import GainTable
from brfp_radio.plots.style import OURS, STYLE, drawable

MOST_LABELS = 50
# A pause of this many steps is shortened to them, so that executions days apart fit side by side.
LONGEST_PAUSE = 20


def gains_figure(gains: GainTable, name: str) -> Figure:
    rows = gains.rows
    # Shorter names first, so that antenna 2 comes before antenna 10.
    names = np.array(sorted(set(rows["antenna"]), key=lambda name: (len(name), name)))
    antenna = np.argmax(rows["antenna"][:, None] == names, axis=1)
    drifts = len(np.unique(rows[["file", "execution", "antenna_id"]])) < len(rows)
    parts = {
        "Phase (degrees)": (rows["phase"], rows["phase_std"]),
        "Amplitude − 1 (%)": (100 * (rows["amplitude"] - 1), 100 * rows["amplitude_std"]),
    }
    with rc_context(STYLE):
        figure = Figure(figsize=(12, 7), dpi=110, layout="constrained")
        figure.suptitle(f"Antenna gains: {drawable(name)}", x=0.01, ha="left", fontsize=13)
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (label, (values, errors)) in zip(panels, parts.items(), strict=True):
            axes.set_title(f"{label}, typically ± {np.median(errors):.2g}")
            if drifts:
                _against_time(axes, rows, antenna, values)
            else:
                axes.errorbar(values, antenna, xerr=errors, fmt="o", markersize=3, color=OURS)
                axes.axvline(0, color="grey", linewidth=0.6)
        shown = np.arange(len(names))[:: -(-len(names) // MOST_LABELS)]
        panels[0].set_yticks(shown, [drawable(each) for each in names[shown]], fontsize=7)
        panels[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def _against_time(axes: Axes, rows: np.ndarray, antenna: np.ndarray, values: np.ndarray) -> None:
    times, which = np.unique(rows["time"], return_inverse=True)
    step = float(rows["interval"].min())
    steps = np.rint(np.diff(times, prepend=times[0]) / step)
    column = np.minimum(steps, LONGEST_PAUSE).cumsum().astype(int)
    image = np.full((antenna.max() + 1, column[-1] + 1), np.nan)
    image[antenna, column[which]] = values
    norm = CenteredNorm(halfrange=float(np.quantile(np.abs(values), 0.995)) or 1.0)
    shown = axes.imshow(image, cmap="RdBu_r", norm=norm, aspect="auto", interpolation="nearest")
    ticks = np.unique(np.linspace(0, len(times) - 1, 7).round().astype(int))
    axes.set_yticks([])
    axes.set_xticks(column[ticks], [f"{each:.1f}" for each in (times[ticks] - times[0]) / 60])
    axes.set_xlabel(
        "Minutes from the start" + " (pauses shortened)" * bool(steps.max() > LONGEST_PAUSE)
    )
    axes.set_facecolor("0.6")
    axes.figure.colorbar(shown, ax=axes, pad=0.01)
