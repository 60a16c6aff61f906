"""--timerange: times in UTC, as MJD in seconds."""

import re
from datetime import date, datetime, timedelta
from math import inf

from brfp_radio.io.vis.selection import syntax
from brfp_radio.io.vis.selection.syntax import Interval

_MJD_ZERO = datetime(1858, 11, 17)
_TIME = re.compile(
    r"(?:(?:(?:(?P<year>\d{4})[/-])?(?P<month>\d\d?)[/-])?(?P<day>\d\d?)[/T])?"
    r"(?P<hours>\d{1,4}):(?P<minutes>\d\d?)(?::(?P<seconds>\d\d?(?:\.\d*)?))?",
    re.ASCII,
)
_EXAMPLES = "'2019/06/05/03:10:00~03:50:00', '03:10:00+00:20:00' or '>03:10:00'"
# Times are printed to a millisecond, and a double holds today's MJD to about a microsecond.
_ROUNDING_S = 1e-3


def select_times(text: str, start_s: float, integration_s: float) -> tuple[Interval, ...]:
    """The intervals that `text` names. A time with no date lies on the day of `start_s`."""
    intervals = []
    for item in syntax.split(text):
        try:
            interval = _interval(item, _moment(start_s).date(), integration_s)
        except (ValueError, OverflowError):
            interval = None
        if interval is None or interval.low > interval.high:
            raise syntax.unreadable("timerange", item, _EXAMPLES)
        intervals.append(Interval(interval.low - _ROUNDING_S, interval.high + _ROUNDING_S))
    return tuple(intervals)


def format_time(time_s: float) -> str:
    """A time to the second, as --timerange reads it."""
    try:
        return _moment(round(time_s)).strftime("%Y/%m/%d/%H:%M:%S")
    except (ValueError, OverflowError):
        return f"MJD {time_s / 86400:g}"


def _moment(time_s: float) -> datetime:
    return _MJD_ZERO + timedelta(seconds=time_s)


def _interval(item: str, first_day: date, integration_s: float) -> Interval:
    if item[:1] in ("<", ">"):
        time, _ = _time(item[1:], first_day)
        return Interval(-inf, time) if item[0] == "<" else Interval(time, inf)
    start_text, *rest = re.split(r"([~+])", item, maxsplit=1)
    start, day = _time(start_text, first_day)
    if not rest:
        return Interval(start - integration_s / 2, start + integration_s / 2)
    if rest[0] == "~":
        return Interval(start, _time(rest[1], day)[0])
    if re.search("[/T-]", rest[1]):
        raise ValueError("a length of time has no date")
    return Interval(start, start + _time(rest[1], _MJD_ZERO.date())[0])


def _time(text: str, default: date) -> tuple[float, date]:
    """The time, and the date that it gives or inherits."""
    parts = _TIME.fullmatch(text.strip())
    if parts is None:
        raise ValueError(f"not a time: {text!r}")
    day = date(*(int(parts[name] or getattr(default, name)) for name in ("year", "month", "day")))
    minutes, seconds = int(parts["minutes"]), float(parts["seconds"] or 0)
    if minutes >= 60 or seconds >= 61:
        raise ValueError(f"not a time: {text!r}")
    days = (day - _MJD_ZERO.date()).days
    return days * 86400 + int(parts["hours"]) * 3600 + minutes * 60 + seconds, day
