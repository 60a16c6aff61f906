"""--spw: windows, and channels within them."""

import re
from collections.abc import Sequence

import numpy as np

from brfp_radio.arrays import Bools, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import SpectralWindow
from brfp_radio.io.vis.selection import syntax

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_EXAMPLES = "'0,2', '0~3', '1:5~60;70~90', '0:0~100^2' or '*:230.5~230.6GHz'"


def select_channels(text: str, windows: Sequence[SpectralWindow]) -> dict[int, Ints]:
    """The rising channel numbers that `text` selects, for each window that has any."""
    chosen = [np.zeros(len(window.frequency_hz), bool) for window in windows]
    for item in syntax.split(text or "*"):
        which, *ranges = syntax.split(item, ":")
        if not which or len(ranges) > 1:
            raise syntax.unreadable("spw", item, _EXAMPLES)
        found = False
        for index in np.flatnonzero(_windows(which, windows)).tolist():
            for channels in syntax.split(ranges[0], ";") if ranges else ["*"]:
                picked = _channels(channels, windows[index])
                chosen[index] |= picked
                found |= bool(picked.any())
        if not found:
            raise InputError(
                f"--spw {item!r} matches no channel. The windows are: "
                f"{syntax.listing(describe(*each) for each in enumerate(windows))}."
            )
    return {index: np.flatnonzero(mask) for index, mask in enumerate(chosen) if mask.any()}


def asked_for_by_name(text: str, windows: Sequence[SpectralWindow]) -> set[int]:
    """The windows that `text` names or numbers, rather than sweeps up by '*' or by frequency."""
    names = [window.name for window in windows]
    items = [syntax.split(item, ":")[0] for item in syntax.split(text)]
    return {
        int(index)
        for item in items
        if item not in ("", "*")
        for index in np.flatnonzero(syntax.numbered_or_named(item, names))
    }


def describe(index: int, window: SpectralWindow) -> str:
    """A window in a few words."""
    ghz = window.frequency_hz / 1e9
    if len(ghz) == 1:
        return f"{index} (1 channel, {ghz[0]:.4f} GHz)"
    return f"{index} ({len(ghz)} channels, {ghz[0]:.4f}~{ghz[-1]:.4f} GHz)"


def _windows(item: str, windows: Sequence[SpectralWindow]) -> Bools:
    if len(alternatives := syntax.split(item, ";")) > 1:
        return np.logical_or.reduce([_windows(each, windows) for each in alternatives])
    if band := syntax.quantities(item, _HERTZ):
        return np.array([_in_band(band, window).any() for window in windows], bool)
    return syntax.numbered_or_named(item, [window.name for window in windows])


def _channels(item: str, window: SpectralWindow) -> Bools:
    span, caret, step = (part.strip() for part in item.partition("^"))
    numbers = np.arange(len(window.frequency_hz))
    if span == "*" or (caret and not span):
        picked = np.ones(len(numbers), bool)
    elif interval := syntax.integers(span):
        picked = interval.holds(numbers)
    elif band := syntax.quantities(span, _HERTZ):
        picked = _in_band(band, window)
    else:
        raise syntax.unreadable("spw", item, _EXAMPLES)
    if not caret:
        return picked
    if not re.fullmatch(r"[1-9][0-9]{0,8}", step):
        raise syntax.unreadable("spw", item, _EXAMPLES)
    return picked & ((numbers - picked.argmax()) % int(step) == 0)


def _in_band(band: syntax.Interval, window: SpectralWindow) -> Bools:
    """Channels centred in the band. As in CASA, a band between two centres gets both."""
    centres, half = window.frequency_hz, window.width_hz / 2
    if (inside := band.holds(centres)).any():
        return inside
    if not ((centres + half >= band.low) & (centres - half <= band.high)).any():
        return inside
    return np.abs(centres - (band.low + band.high) / 2) < window.width_hz
