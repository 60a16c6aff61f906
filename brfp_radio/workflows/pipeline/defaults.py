"""What tclean chooses when a call leaves it out, wherever `brfp image` would choose otherwise.

Scripts go on to name pixels and channels by their numbers, so those must be tclean's. The choices
are made as plain settings, which the run's summary then records.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import floor
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.errors import InputError, NoDataError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.dataset import Catalogue
from brfp_radio.io.vis.open import is_uv_table, open_dataset, open_observation
from brfp_radio.io.vis.selection.science import choose
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.image import Settings
from brfp_radio.spectral.axis import DataChannels, axis_for, axis_over, check_axis, warn_of_no_rest
from brfp_radio.spectral.regridding import MOST_OVERSAMPLING
from brfp_radio.spectral.windows import ChannelSelection, CubeWindow, cube_windows

logger = logging.getLogger(__name__)

# tclean counts a last channel that lacks no more than this fraction of its width.
_ROUNDING = 0.01


def with_tcleans_defaults(paths: Sequence[Path], keywords: dict[str, Any]) -> Settings:
    """Return the settings for these keywords, with tclean's centre and channels."""
    settings = Settings.from_keywords(keywords)
    if is_uv_table(paths[0]):
        with withheld_warnings():
            has_band = open_observation(paths, settings.selection).has_frequency
        # Every call asks for mid-band, which a table with no frequencies does not have.
        is_usable = has_band or settings.model.reference_hz
        return settings if is_usable else Settings.from_keywords(keywords | {"reffreq": ""})
    if not settings.selection.phasecenter and (first := _first_field(paths, settings)):
        settings = Settings.from_keywords(keywords := keywords | {"phasecenter": first})
    if settings.cube.is_cube:
        settings = Settings.from_keywords(keywords | _channels(paths, settings))
    return settings


def _first_field(paths: Sequence[Path], settings: Settings) -> str:
    """Return the field on which tclean centres a mosaic, or "" if there is only one."""
    with withheld_warnings():
        dataset = open_dataset(paths[0], settings.selection)
        if len(dataset.catalogue.fields) == 1 and len(paths) == 1:
            return ""
        try:
            first = choose(dataset, settings.selection.for_file(0, len(paths))).fields[0]
        except NoDataError:
            return ""
    return "" if dataset.catalogue.fields[first].ephemeris else str(first)


def _channels(paths: Sequence[Path], settings: Settings) -> dict[str, Any]:
    """Return the keywords that give tclean's axis."""
    cube, selection = settings.cube, settings.selection
    # The run itself gives these warnings.
    with withheld_warnings():
        channels = ChannelSelection(paths, selection, [""] * len(paths))
        windows = [*cube_windows(open_observation(paths, selection), channels, cube).values()]
        ours = axis_for(windows, cube)
        # tclean lays out the channels by its first file alone.
        first = [each for each in windows if each.data.dataset == windows[0].data.dataset]
        catalogue = open_dataset(paths[first[0].data.dataset], selection).catalogue
    keywords: dict[str, Any] = {}
    if not (cube.rest_hz or any(each.data.rest_frequency_hz for each in windows)):
        # It is the middle of the selection as the file has it, with no Doppler correction.
        middle_hz = sum(_joined([replace(each, direction=None) for each in first]).edges_hz) / 2
        warn_of_no_rest(middle_hz)
        keywords["restfreq"] = f"{middle_hz!r}Hz"
    theirs = _tcleans_axis(first, catalogue, cube, ours)
    try:
        check_axis(theirs, [DataChannels.of(each) for each in windows], counts_gaps=cube.nchan < 0)
    except InputError:
        logger.warning(
            "tclean's channels for this call would be blank, all or hundreds of them, so the cube "
            "covers the selected data instead. Its channels have other numbers than tclean's"
        )
        return keywords
    for name, given, hertz in (
        ("start", cube.first, theirs.first_hz),
        ("width", cube.step, theirs.step_hz),
    ):
        if given is None or given.unit == "channel":
            keywords[name] = f"{hertz!r}Hz"
    return keywords | {"nchan": theirs.n_channels}


def _tcleans_axis(
    windows: list[CubeWindow], catalogue: Catalogue, cube: CubeSettings, ours: SpectralAxis
) -> SpectralAxis:
    """Return the axis that tclean makes of one file's windows, with any start as it was given."""
    selected = _joined(windows)
    whole = _joined([_unselected(each, catalogue) for each in windows])
    # A selection of channels limits the cube only without a start, and where frequencies rise.
    data = whole if cube.first or whole.step_hz < 0 else selected
    axis = axis_over([data], cube, ours.rest_hz or ours.first_hz, ours.frame)
    low, high = data.edges_hz
    count = cube.nchan
    if count < 0:
        far = np.array(high if axis.step_hz > 0 else low)
        count = max(floor(axis.channel_at(far) + 0.5 + _ROUNDING), 1)
    if cube.first or cube.step is None or cube.step.unit == "channel":
        return replace(axis, n_channels=count)
    if axis.is_even_in_wavelength:
        first_channel = axis.channel_at(np.array((low + high) / 2)) - (count - 1) / 2
    else:
        # The channels are laid upward from the lowest frequency, and then reversed if they fall.
        first_channel = axis.channel_at(np.array(low)) + (0.5 if axis.step_hz > 0 else 0.5 - count)
    first_hz = float(axis.frequency_at(first_channel))
    step_hz = float(axis.step_at(np.array(first_hz)))
    return replace(axis, first_hz=first_hz, step_hz=step_hz, n_channels=count)


def _unselected(window: CubeWindow, catalogue: Catalogue) -> CubeWindow:
    """Return a window with all its channels."""
    whole = catalogue.windows[window.data.spw]
    channels = tuple(range(len(whole.frequency_hz)))
    data = replace(
        window.data, channels=channels, frequency_hz=whole.frequency_hz, width_hz=whole.width_hz
    )
    return replace(window, data=data, imaged=np.ones(len(channels), bool))


def _joined(windows: list[CubeWindow]) -> DataChannels:
    """Return the one run of channels that tclean makes of a file's windows.

    Several are joined in rising frequency, with the channel width of the lowest.
    """
    parts = [DataChannels.of(each) for each in windows]
    if len({each.data.spw for each in windows}) == 1:
        return parts[0]
    lowest = min(parts, key=lambda each: each.edges_hz)
    step_hz, widest_hz = abs(lowest.step_hz), max(abs(each.step_hz) for each in parts)
    step_hz = step_hz if widest_hz <= MOST_OVERSAMPLING * step_hz else widest_hz
    low, high = lowest.edges_hz[0], max(each.edges_hz[1] for each in parts)
    centres_hz = np.array([low + step_hz / 2, high - step_hz / 2])
    return DataChannels((centres_hz - centres_hz[0]) / step_hz, centres_hz, step_hz)
