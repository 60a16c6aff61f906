"""The picture of a series and its spectrum, with their credible bands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats
from brfp_radio.io.tables.series import Series
from brfp_radio.pairs.marginals import Band
from brfp_radio.pairs.series.posterior import FourierPair

# The linear panels reach up to where the power falls below this share of its peak.
VISIBLE_POWER = 1e-3
POWER_DECADES = 7


def draw_band(axes: Axes, positions: Floats, band: Band) -> None:
    """A mean as a line, over its shaded interval."""
    axes.fill_between(positions, band.low, band.high, color="C0", alpha=0.3, lw=0, label="95% band")
    axes.plot(positions, band.mean, color="C0", lw=1, label="mean")
    axes.margins(x=0)


def draw_points(axes: Axes, positions: Floats, values: Floats) -> None:
    """Observations, as dots that shrink when there are many."""
    size = np.clip(50 / np.sqrt(len(values)), 1.5, 5)
    axes.plot(positions, values, ".", color="C3", ms=size, label="observed")


def spectrum_figure(
    posterior: FourierPair,
    spectral: FourierPair,
    power: Band,
    series: Series,
    observed_spectrum: Series | None,
) -> Figure:
    """The series from `posterior`, over the power and the parts of the spectrum of `spectral`."""
    figure = Figure(figsize=(11, 8.5), dpi=110, layout="constrained")
    panels = figure.subplot_mosaic([["signal"] * 2, ["power", "log"], ["real", "imag"]])
    unit, frequencies = series.unit.replace("$", r"\$"), spectral.frequencies
    frequency = "frequency ({})".format("Hz" if unit == "s" else f"per {unit or 'unit of time'}")

    draw_band(panels["signal"], posterior.times, posterior.band())
    draw_points(panels["signal"], series.positions, series.values.real)
    panels["signal"].set(xlabel=f"time ({unit})" if unit else "time", ylabel="value")
    figure.legend(
        *panels["signal"].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
    )

    draw_band(panels["log"], frequencies, power)
    highest = power.high.max() or 1.0
    lowest = max(power.low.min(), highest / 10**POWER_DECADES)
    panels["log"].set(
        xlabel=frequency, ylabel="power", yscale="log", ylim=(lowest / 2, 2 * highest)
    )

    reach = 1.2 * frequencies[power.mean >= VISIBLE_POWER * power.mean.max()].max()
    for name, label, band in [
        ("power", "power", power),
        ("real", "real part", spectral.band("real")),
        ("imag", "imaginary part", spectral.band("imag")),
    ]:
        draw_band(panels[name], frequencies, band)
        panels[name].set(
            xlabel=frequency, ylabel=label, xlim=(0, min(reach, frequencies[-1]) or None)
        )
    if observed_spectrum is not None:
        at, values = observed_spectrum.positions, observed_spectrum.values
        draw_points(panels["real"], np.abs(at), values.real)
        draw_points(panels["imag"], np.abs(at), np.sign(at) * values.imag)
    return figure
