"""The data's spectral windows as a cube sees them: their channels' uses, and Doppler shifts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import convert
from brfp_radio.io.vis.observation import Observation, Window
from brfp_radio.io.vis.open import is_uv_table, open_dataset
from brfp_radio.io.vis.selection.spw import select_channels
from brfp_radio.measure import doppler
from brfp_radio.measure.grid import Direction
from brfp_radio.settings.advice import about_continuum, advice
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral import moving

logger = logging.getLogger(__name__)

_IN_SOURCE_FRAME = "The frequencies are in the source's own frame, and its velocity is not known"
_NO_SITE = "The telescope's position is not known: velocities may be 0.5 km/s off"


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeWindow:
    """A window of the data, and what a cube does with it.

    Attributes
    ----------
    imaged, line_free : ndarray of bool, one for each of the window's channels
        Those that go into the cube, and those to which the continuum is fitted.
    frame : str
        The cube's. Where it is not the window's, `direction` is the target's. REST is that of
        the moving body.
    """

    data: Window
    imaged: Bools
    line_free: Bools
    frame: str
    direction: Direction | None = None

    @property
    def name(self) -> str:
        which = f" of file {self.data.dataset + 1}" if self.data.dataset else ""
        return f"window {self.data.spw}{which}"

    def factor(self, time_s: Floats) -> Floats:
        """A frequency in the cube's frame over the window's own, at each time."""
        if self.direction is None:
            return np.ones(len(time_s))
        if self.frame == "REST":
            return moving.factor_to_body(self.data, time_s)
        return doppler.doppler_factor(
            self.data.frame, self.frame, self.direction, time_s, self.data.site_itrf_m
        )

    def factors_over_time(self) -> Floats:
        """A sample of the factors, from the window's first time to its last."""
        time_s = np.linspace(*self.data.time_range_s or (0.0, 0.0), 64)
        follows_body = self.direction is not None and self.frame == "REST"
        return self.factor(moving.covered(self.data, time_s) if follows_body else time_s)


class ChannelSelection:
    """Which channels are imaged, and which are fitted for the continuum.

    `line_free` selects the latter in each file.

    Attributes
    ----------
    to_read : Selection
        Both together: the line-free channels need not be among those to image.
    """

    def __init__(
        self, paths: Sequence[Path], selection: Selection, line_free: Sequence[str]
    ) -> None:
        given = [selection.for_file(n, len(paths)).text("spw") for n in range(len(paths))]
        union = tuple(f"{a},{b}" if a and b else a for a, b in zip(given, line_free, strict=True))
        self.fits_continuum = any(line_free)
        self.to_read = replace(selection, spw=union if len(set(union)) > 1 else union[0])
        self._imaged, self._line_free = {}, {}
        for dataset, (path, continuum_spw) in enumerate(zip(paths, line_free, strict=True)):
            if not continuum_spw:
                continue
            if is_uv_table(path):
                raise InputError(advice("continuum_of_table", path=path))
            windows = open_dataset(path, selection).catalogue.windows
            self._imaged[dataset] = select_channels(given[dataset], windows)
            try:
                self._line_free[dataset] = select_channels(continuum_spw, windows)
            except InputError as error:
                raise InputError(about_continuum(error)) from None

    def imaged(self, window: Window) -> Bools:
        everything = {window.spw: window.channels}
        chosen = self._imaged.get(window.dataset, everything)
        return np.isin(window.channels, chosen.get(window.spw, ()))

    def line_free(self, window: Window) -> Bools:
        return np.isin(window.channels, self._line_free.get(window.dataset, {}).get(window.spw, ()))


def cube_windows(
    observation: Observation, channels: ChannelSelection, cube: CubeSettings
) -> dict[int, CubeWindow]:
    """The windows that have channels to image, by their index in the observation."""
    if not observation.has_frequency:
        raise InputError("a cube needs the data's frequencies, and this table gives none")
    in_use = {
        index: _dated(window, observation)
        for index, window in enumerate(observation.windows)
        if window.time_range_s or not any(each.time_range_s for each in observation.windows)
    }
    in_use = {index: window for index, window in in_use.items() if channels.imaged(window).any()}
    if not in_use:
        raise InputError(advice("channels_flagged"))
    frame = _frame_for(list(in_use.values()), observation.phase_centre, cube)
    centre = observation.phase_centre
    windows = {
        index: CubeWindow(
            data=window,
            imaged=channels.imaged(window),
            line_free=channels.line_free(window),
            frame=frame,
            direction=convert(centre, "J2000") if centre and window.frame != frame else None,
        )
        for index, window in in_use.items()
    }
    if frame != "REST" and any(moving.has_velocity(each) for each in in_use.values()):
        logger.warning(
            "%s moves, and its lines drift in %s; %s", observation.target, frame, advice("moving")
        )
    return windows


def can_shift(window: Window, observation: Observation) -> bool:
    """Whether enough is known to give its frequencies in another frame."""
    return bool(
        window.frame in doppler.FRAMES and observation.phase_centre and observation.time_range_s
    )


def doppler_range(window: Window, observation: Observation, frame: str) -> tuple[float, float]:
    """The least and the greatest of a frequency in `frame` over the window's own."""
    if frame == window.frame:
        return 1.0, 1.0
    is_known = frame != "REST" or moving.has_velocity(window)
    if not (is_known and observation.phase_centre and can_shift(window, observation)):
        raise InputError(
            f"window {window.spw} cannot be shifted to {frame}, for want of a time, a position, "
            "an ephemeris or a known frame; choose its channels by number"
        )
    window, centre = _dated(window, observation), convert(observation.phase_centre, "J2000")
    none = np.zeros(len(window.channels), bool)
    shifted = CubeWindow(data=window, imaged=none, line_free=none, frame=frame, direction=centre)
    factors = shifted.factors_over_time()
    return float(factors.min()), float(factors.max())


def _dated(window: Window, observation: Observation) -> Window:
    return replace(
        window,
        time_range_s=window.time_range_s or observation.time_range_s,
        site_itrf_m=window.site_itrf_m or observation.site_itrf_m,
    )


def _frame_for(windows: list[Window], centre: Direction | None, cube: CubeSettings) -> str:
    frames = {window.frame for window in windows}
    if cube.specmode == "cubesource":
        _check_bodies([each for each in windows if each.frame != "REST"])
        return "REST"
    if cube.specmode == "cubedata" or frames == {cube.outframe}:
        if len(frames) > 1:
            raise InputError(
                f"the windows are in different frames ({', '.join(sorted(frames))}), so their "
                f"channels do not line up; {advice('frames_differ')}"
            )
        if frames == {"REST"}:
            logger.warning("%s. The cube's velocities are relative to the source", _IN_SOURCE_FRAME)
        return frames.pop()
    if "REST" in frames:
        raise InputError(
            f"{_IN_SOURCE_FRAME}, so they cannot be shifted to {cube.outframe}; "
            f"{advice('frame_unknown')}"
        )
    if not (frames <= doppler.FRAMES and centre and all(each.time_range_s for each in windows)):
        raise InputError(
            f"the data cannot be shifted to {cube.outframe}, for want of a time, a position or a "
            f"known frame; {advice('frame_unknown')}"
        )
    if any(each.frame == "TOPO" and each.site_itrf_m is None for each in windows):
        logger.warning(_NO_SITE)
    return cube.outframe


def _check_bodies(windows: list[Window]) -> None:
    if not all(map(moving.has_velocity, windows)):
        has_tables = all(each.ephemerides for each in windows)
        lack = "that has no radial velocity (RadVel)" if has_tables else "the data have none"
        raise InputError(advice("no_ephemeris", lack=lack))
    if not {each.frame for each in windows} <= doppler.FRAMES:
        raise InputError(f"the frame of the data is not known; {advice('frame_unknown')}")
    if any(each.site_itrf_m is None for each in windows):
        logger.warning(_NO_SITE)
