"""--antenna: antennas, pads and baselines."""

import re
from collections.abc import Sequence

import numpy as np

from brfp_radio.arrays import Bools
from brfp_radio.io.vis.dataset import Antenna
from brfp_radio.io.vis.selection import syntax

_EXAMPLES = "'DA41', 'DA41&DV02', '0,1,2&', '0&1;2&3', '!DV14' or 'CM*'"


def select_baselines(text: str, antennas: Sequence[Antenna]) -> Bools:
    """A symmetric matrix that marks the selected pairs of antennas."""
    terms = syntax.split(text or "*", ";")
    chosen = np.full((len(antennas), len(antennas)), terms[0].startswith("!"))
    for term in terms:
        pairs = _pairs(term.removeprefix("!"), antennas)
        chosen = chosen & ~pairs if term.startswith("!") else chosen | pairs
    return chosen


def _pairs(term: str, antennas: Sequence[Antenna]) -> Bools:
    left, *rest = (part.strip() for part in re.split(r"(&{1,3})", term))
    joint, right = rest[:2] or ("&", "*")
    if not left or len(rest) > 2 or (joint == "&&&" and right):
        raise syntax.unreadable("antenna", term, _EXAMPLES)
    first = _antennas(left, antennas)
    if joint == "&&&":
        return np.diag(first)
    pairs = np.outer(first, _antennas(right, antennas) if right else first)
    if joint == "&":
        np.fill_diagonal(pairs, False)
    return pairs | pairs.T


def _antennas(items: str, antennas: Sequence[Antenna]) -> Bools:
    known = syntax.listing(f"{index} ({each.name})" for index, each in enumerate(antennas))
    return syntax.any_of(syntax.split(items), lambda x: _one_item(x, antennas), "antenna", known)


def _one_item(item: str, antennas: Sequence[Antenna]) -> Bools:
    names, pads = [each.name for each in antennas], [each.pad for each in antennas]
    name, at, pad = (part.strip() for part in item.partition("@"))
    if at:
        return _one_item(name or "*", antennas) & syntax.named(pad, pads)
    if not item:
        raise syntax.unreadable("antenna", item, _EXAMPLES)
    if (interval := syntax.integers(item)) is None:
        by_name = syntax.named(item, names)
        return by_name if by_name.any() else syntax.named(item, pads)
    # Each number is a name if some antenna has it as one, and otherwise an ID.
    as_number = np.array(
        [int(name) if re.fullmatch(r"0|[1-9][0-9]{0,8}", name) else -1 for name in names]
    )
    ids = np.arange(len(names))
    by_name = (as_number >= 0) & interval.holds(as_number)
    return by_name | (interval.holds(ids) & ~np.isin(ids, as_number))
