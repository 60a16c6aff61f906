"""What all of tclean's selection strings share: lists, ranges and name patterns."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate
from math import inf, nextafter

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*([^\W\d]*)\s*")
_INTEGERS = re.compile(r"[<>]=?\s*\d{1,9}|\d{1,9}(\s*~\s*\d{1,9})?", re.ASCII)
_MOST_LISTED = 12


@dataclass(frozen=True)
class Interval:
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float

    def holds(self, values: Floats | Ints) -> Bools:
        return (values >= self.low) & (values <= self.high)


def within(intervals: Iterable[Interval], values: Floats | Ints) -> Bools:
    """Which values lie in any of the intervals."""
    inside = np.zeros(values.shape, bool)
    for interval in intervals:
        inside |= interval.holds(values)
    return inside


def unreadable(option: str, text: str, examples: str) -> InputError:
    """The error for text that breaks the grammar."""
    return InputError(f"Cannot read {text!r} in --{option}. Write it like {examples}.")


def listing(items: Iterable[object]) -> str:
    """Items for a message: each once, and not too many."""
    texts = list(dict.fromkeys(map(str, items)))
    more = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more or "none"


def as_ranges(numbers: Iterable[int]) -> str:
    """At least one number, as a selection takes them: '0~2,5'."""
    ordered = np.unique(list(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ",".join(f"{run[0]}~{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def split(text: str, separator: str = ",") -> list[str]:
    """The stripped items of a list. Double quotes protect a separator."""
    items = [""]
    for piece in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        if piece == separator:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def integers(item: str) -> Interval | None:
    """'3', '0~2', '<4' or '>1', or None for anything else."""
    return quantities(item, {"": 1.0}) if _INTEGERS.fullmatch(item) else None


def quantities(item: str, units: Mapping[str, float]) -> Interval | None:
    """'15~500m', '<2km', '>2km' or '3km': the interval, in base units.

    `units` has lower-case keys. None if the item has another form, or runs backwards.
    """
    bound = re.match(r"[<>]=?", item)
    matches = [_QUANTITY.fullmatch(end) for end in item[bound.end() if bound else 0 :].split("~")]
    ends = [(float(match[1]), match[2].lower()) for match in matches if match]
    if len(ends) != len(matches) or len(ends) > (1 if bound else 2):
        return None
    unit = ends[-1][1]
    if unit not in units or (ends[0][1] or unit) not in units:
        return None
    low, high = ends[0][0] * units[ends[0][1] or unit], ends[-1][0] * units[unit]
    if bound and bound[0][0] == "<":
        low, high = -inf, high if "=" in bound[0] else nextafter(high, -inf)
    elif bound:
        low, high = low if "=" in bound[0] else nextafter(low, inf), inf
    return Interval(low, high) if low <= high else None


def named(item: str, names: Sequence[str]) -> Bools:
    """Which names equal the item, or else match it as a pattern with * and ?, or as a /regex/."""
    if len(item) >= 2 and item[0] == item[-1] and item[0] in "\"'" and item not in names:
        item = item[1:-1]
    exact = np.array([name.strip() == item for name in names], bool)
    if exact.any():
        return exact
    is_regex = len(item) > 2 and item[0] == item[-1] == "/"
    try:
        # Python warns of what it may one day read otherwise, such as [[.
        with warnings.catch_warnings(action="ignore"):
            pattern = re.compile(item[1:-1] if is_regex else translate(item))
    except (re.error, OverflowError, RecursionError, ValueError) as error:
        raise InputError(f"Cannot read the regular expression {item!r}: {error}.") from None
    return np.array([bool(pattern.fullmatch(name.strip())) for name in names], bool)


def any_of(items: Iterable[str], pick: Callable[[str], Bools], option: str, known: str) -> Bools:
    """All that the items pick. One that picks nothing is refused, with the `known` choices."""
    picks = {item: pick(item) for item in items}
    for item, picked in picks.items():
        if not item or not picked.any():
            raise InputError(f"--{option} {item!r} matches no {option}. They are: {known}.")
    return np.logical_or.reduce(list(picks.values()))


def numbered_or_named(item: str, names: Sequence[str]) -> Bools:
    """Which entries an item picks, by their index if it is a number or range, else by name."""
    interval = integers(item)
    return named(item, names) if interval is None else interval.holds(np.arange(len(names)))
