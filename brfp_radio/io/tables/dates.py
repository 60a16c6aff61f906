"""Dates and times of day, as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from brfp_radio.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_OR_CLOCK = re.compile(
    rf"\d[-/:.]\d+[-/:.]\d|\d:\d\d|\d{{4}}[-/]\d\d\b|\b({'|'.join(map(str.title, _MONTHS))})"
    rf"|(?i:\d[-/ ]({'|'.join(_MONTHS)})|\b({'|'.join(_MONTHS)})[a-z]*[-/ ]\d)"
)
_HALF_DAY = re.compile(r"[ap]\.?m\.?[,;]?", re.I)
_STAMP = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ])(\d{1,2}|[a-z]{3,9})\2(\d{1,4})"
    r"(?:[T/_ ,]+(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?:([ap])\.?m\.?)? ?"
    r"(?:UTC?|GMT|(Z|[+-]\d\d(?::?\d\d)?))?)?",
    re.I | re.A,
)
_REMEDY = "write times as numbers, or as 2024-01-31 12:00:00"


def stamp_among(cells: Sequence[str]) -> str:
    """The cells of a row that give its date and time, joined; "" if none does."""
    own = [each for each in cells if _DATE_OR_CLOCK.search(each)]
    halves = filter(_HALF_DAY.fullmatch, cells if own else ())
    return " ".join([*own, *halves]).rstrip(",;")


def parse_dates(stamps: Sequence[str]) -> list[datetime]:
    """In UTC unless they say otherwise. Together they must show whether the day comes first."""
    readings, failures = [], []
    for day_first in (True, False):
        dates = [_date(stamp, day_first) for stamp in stamps]
        if None in dates:
            failures.append(dates.index(None))
        else:
            readings.append([each for each in dates if each])
    if not readings:
        raise InputError(f"has the time {stamps[max(failures)][:40]!r}: {_REMEDY}")
    for stamp, one, other in zip(stamps, readings[0], readings[-1], strict=True):
        if one != other:
            raise InputError(
                f"has the date {stamp[:40]!r}, and none that shows whether the day or the month "
                f"comes first: {_REMEDY}"
            )
    return readings[0]


def _date(stamp: str, day_first: bool) -> datetime | None:
    try:
        date = datetime.fromisoformat(_in_iso(stamp, day_first))
    except ValueError:
        return None
    # The ends of the calendar leave no room for a time zone.
    if not datetime.min + timedelta(days=1) < date.replace(tzinfo=None) < datetime(9999, 1, 1):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _in_iso(stamp: str, day_first: bool) -> str:
    if (match := _STAMP.fullmatch(stamp)) is None:
        return stamp
    first, mark, second, third, hour, rest, half, zone = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and mark != "." and not day_first):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    if len(year) != 4 or (half and not 1 <= int(hour) <= 12):
        raise ValueError(f"not a date: {stamp!r}")
    hours = int(hour or 0) if not half else int(hour) % 12 + 12 * (half.lower() == "p")
    return f"{year}-{number:02d}-{int(day):02d}T{hours:02d}{rest or ':00'}{(zone or '').upper()}"
