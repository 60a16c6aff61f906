"""Turn the settings of a track into a direction, times and channels."""

import logging
import re
from dataclasses import dataclass, replace
from math import degrees, pi, radians

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.vis.uvtable.reader import parse_frequency_or_wavelength
from brfp_radio.io.vis.writing.ms_writer import NewWindow
from brfp_radio.measure.antennas.synthesis import (
    DAY_S,
    SIDEREAL_DAY_S,
    Layout,
    baseline_uvw,
    elevation_rad,
    transit_time_s,
)
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction
from brfp_radio.measure.gridding.coverage import SAMPLE_SIZE, even_sample
from brfp_radio.quantities import ANGLE_UNITS, parse_frequency, parse_quantity, unit_of
from brfp_radio.settings.simulation import Track

logger = logging.getLogger(__name__)

DEFAULT_FREQUENCY_HZ = 230e9
DEFAULT_BAND_SHARE = 0.01
DEFAULT_RA_RAD = pi
TIME_UNITS = {"h": 3600.0, "min": 60.0, "s": 1.0, "hr": 3600.0, "sec": 1.0, "d": DAY_S}
HOUR_ANGLE_UNITS = TIME_UNITS | {"deg": 240.0}
MAX_INTEGRATIONS = 1_000_000
MAX_CHANNELS = 65_536
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[d:.]([0-5]?\d)[m:.]([0-5]?\d(?:\.\d*)?)s?", re.ASCII)


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """An array's observation of one direction. `time_s` holds the middle of each integration."""

    layout: Layout
    direction: Direction
    time_s: Floats
    interval_s: float
    window: NewWindow

    @property
    def n_rows(self) -> int:
        return len(self.time_s) * len(self.layout.pairs[0])

    @property
    def n_visibilities(self) -> int:
        return self.n_rows * len(self.window.frequency_hz)

    def uvw_sample(self) -> Floats:
        """Baselines in wavelengths, at both edges of the band and all through the track."""
        count = min(len(self.time_s), 1 + SAMPLE_SIZE // len(self.layout.pairs[0]))
        time_s = self.time_s[np.linspace(0, len(self.time_s) - 1, count).astype(int)]
        uvw_m = baseline_uvw(self.layout, self.direction, time_s).reshape(-1, 3)
        edges = np.unique(self.window.frequency_hz[[0, -1]]) / SPEED_OF_LIGHT
        return even_sample(np.concatenate([uvw_m * per_metre for per_metre in edges]))


def plan(layout: Layout, track: Track, sky: SkyModel | None = None) -> Schedule:
    """What `track` leaves unsaid comes from the sky model, if there is one."""
    direction = (sky and sky.centre) or Direction(
        ra_rad=DEFAULT_RA_RAD, dec_rad=layout.site.latitude_rad, frame="ICRS"
    )
    if track.dec not in ("", None):
        direction = replace(direction, dec_rad=_angle_up_to_90(track.dec, "--dec"))
    time_s, interval_s = _times(layout, direction, track)
    return Schedule(
        layout=layout,
        direction=direction,
        time_s=_while_up(layout, direction, time_s, track),
        interval_s=interval_s,
        window=_window(track, sky),
    )


def with_unit(text: object, unit: str) -> str:
    """`text`, with `unit` added if it is a bare number."""
    return f"{text}{unit}" if unit_of(f"{text}{unit}") == unit else str(text)


def _angle_up_to_90(text: str, name: str) -> float:
    if match := _SEXAGESIMAL.fullmatch(str(text).strip()):
        size = int(match[2]) + int(match[3]) / 60 + float(match[4]) / 3600
        angle = radians(-size if match[1] == "-" else size)
    else:
        angle = parse_quantity(with_unit(text, "deg"), {"deg": radians(1)} | ANGLE_UNITS, name)
    if abs(angle) > pi / 2 + 1e-12:
        raise InputError(f"{name} {text} is out of range; give -90deg to 90deg")
    return angle


def _times(layout: Layout, direction: Direction, track: Track) -> tuple[Floats, float]:
    duration_s = parse_quantity(track.duration, TIME_UNITS, "--duration")
    interval_s = parse_quantity(track.integration, TIME_UNITS, "--integration")
    if min(duration_s, interval_s) <= 0 or duration_s > 365 * DAY_S:
        raise InputError("--duration and --integration must be positive, and at most a year")
    interval_s = min(interval_s, duration_s)
    if duration_s / interval_s > MAX_INTEGRATIONS:
        raise InputError(
            f"--duration {track.duration} holds over {MAX_INTEGRATIONS:,} integrations, "
            "the limit; raise --integration"
        )
    hour_angle_s = parse_quantity(
        with_unit(track.hour_angle, "h"), HOUR_ANGLE_UNITS, "--hour-angle"
    )
    if abs(hour_angle_s) > DAY_S:
        raise InputError(f"--hour-angle {track.hour_angle} is out of range; give -12h to 12h")
    middle_s = transit_time_s(layout.site, direction) + hour_angle_s * SIDEREAL_DAY_S / DAY_S
    count = round(duration_s / interval_s)
    return middle_s + (np.arange(count) - (count - 1) / 2) * interval_s, interval_s


def _while_up(layout: Layout, direction: Direction, time_s: Floats, track: Track) -> Floats:
    limit = _angle_up_to_90(track.elevation_limit, "--elevation-limit")
    up = elevation_rad(layout.site, direction, time_s) >= limit
    below = f"the elevation limit of {degrees(limit):g}°"
    highest = pi / 2 - abs(direction.dec_rad - layout.site.latitude_rad)
    if not up.any() and highest < limit:
        raise InputError(
            f"a source at declination {degrees(direction.dec_rad):.1f}° never rises above {below} "
            f"at latitude {degrees(layout.site.latitude_rad):.1f}°; "
            "change --dec or --elevation-limit"
        )
    if not up.any():
        raise InputError(
            f"the source is below {below} all through the track; bring --hour-angle nearer 0h"
        )
    if not up.all():
        logger.warning(
            "%d of %d integrations are below %s, and are left out", (~up).sum(), len(up), below
        )
    return time_s[up]


def _window(track: Track, sky: SkyModel | None) -> NewWindow:
    own_hz = sky.frequency_hz if sky else None
    centre_hz = DEFAULT_FREQUENCY_HZ if own_hz is None else float(own_hz.mean())
    if track.frequency:
        centre_hz = parse_frequency_or_wavelength(track.frequency)
    if own_hz is not None and len(own_hz) > 1:
        if track.nchan not in (None, len(own_hz)) or track.width:
            raise InputError(
                f"the sky has {len(own_hz)} channels of its own; leave out --nchan and --width"
            )
        offsets_hz, width_hz = own_hz - own_hz.mean(), float(np.abs(np.diff(own_hz)).mean())
    else:
        count = 1 if track.nchan is None else track.nchan
        if not 1 <= count <= MAX_CHANNELS:
            raise InputError(f"--nchan {count} is out of range; give 1 to {MAX_CHANNELS}")
        width_hz = DEFAULT_BAND_SHARE * centre_hz / count
        if track.width:
            width_hz = parse_frequency(track.width, "--width")
        offsets_hz = (np.arange(count) - (count - 1) / 2) * width_hz
    if not 0 < width_hz < 2 * (centre_hz + offsets_hz.min()):
        raise InputError(
            "the channels need a positive width and frequency; check --width and --frequency"
        )
    return NewWindow(
        frequency_hz=centre_hz + offsets_hz,
        width_hz=width_hz,
        frame=sky.frame if sky else "LSRK",
        rest_frequency_hz=sky.rest_frequency_hz if sky else None,
    )
