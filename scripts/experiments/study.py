"""What the experiments share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brfp_radio.arrays import Floats
from brfp_radio.pairs import FourierPair, Samples
from brfp_radio.plots.spectrum import draw_band, draw_points

Results = dict[str, Any]
TRUTH_STYLE: dict[str, Any] = {"color": "k", "lw": 0.9, "ls": "--", "label": "truth"}


@dataclass(frozen=True, kw_only=True)
class Study:
    """One experiment's input file, its number of random repeats, and where its figure goes."""

    source: Path
    runs: int
    picture: Path

    def save(self, figure: Figure) -> None:
        figure.savefig(self.picture, dpi=110)


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns)


def show_image(axes: Axes, image: Floats, title: str, *, signed: bool, **style: Any) -> None:
    """An image with its colour bar; a signed one is white at zero."""
    if signed:
        style |= {"cmap": "RdBu_r", "vmin": -np.abs(image).max(), "vmax": np.abs(image).max()}
    axes.figure.colorbar(axes.imshow(image, **{"origin": "lower"} | style), shrink=0.8)
    axes.set(xticks=[], yticks=[], title=title)


def share_inside(truth: Floats, low: Floats, high: Floats) -> float:
    return float(np.mean((low <= truth) & (truth <= high)))


def highest_peaks(frequencies: Floats, power: Floats, count: int) -> list[float]:
    """The frequencies of the highest local maxima, in ascending order."""
    from scipy.signal import find_peaks

    peaks = find_peaks(power)[0]
    return sorted(frequencies[peaks[np.argsort(-power[peaks])[:count]]].tolist())


def comparison_figure(
    posterior: FourierPair, samples: Samples, truth: tuple[Floats, Floats], lomb_scargle: Floats
) -> Figure:
    """A posterior over its power spectrum. `truth` holds the true signal and the true power."""
    figure, (top, bottom) = panels(2, 1, (10, 7))
    draw_band(top, posterior.times, posterior.band())
    top.plot(posterior.times, truth[0], **TRUTH_STYLE)
    draw_points(top, samples.times, samples.values)
    top.set(xlabel="time", ylabel="signal")
    draw_band(bottom, posterior.frequencies, posterior.power())
    bottom.plot(posterior.frequencies, lomb_scargle, color="C1", lw=1, label="Lomb-Scargle")
    bottom.plot(posterior.frequencies, truth[1], **TRUTH_STYLE)
    bottom.set(xlabel="frequency", ylabel="power")
    bottom.legend()
    return figure
