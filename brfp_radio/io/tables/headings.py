"""The names and units of a table's columns, from the lines above its first row."""

import re
from itertools import zip_longest

from brfp_radio.io.tables.dialect import Dialect, is_comment, is_number, is_rule, split, trimmed

_BRACKETED = r"\[[^\]]*\]|\([^)]*\)"
_HEADING = re.compile(rf"\S+(?:\s+(?:{_BRACKETED})(?!\S))*")
_WORD = re.compile(rf"{_BRACKETED}|\S+")
# Units that nobody would take for the name of a column, as they might "s", "day" or "mag".
_SURE_UNIT = re.compile(
    r"(1/)?[muµμ]?jy\S*|[km]?(lambda|λ)|wavelengths|k?m|met(er|re)s|[kmg]?hz|deg(rees)?|rad(ians)?",
    re.I,
)
_OTHER_UNIT = re.compile(r"|-+|1|none|n/a|s|sec|d|days?|h|mag|k|arcsec", re.I)
# A unit joined to a name without brackets, as in u_klambda or Re/Jy.
_JOINED_UNIT = re.compile(
    r"(.+?)[_/ ]+([km]?(?:lambda|λ)|k?m|[muµμ]?jy|[kmg]?hz|deg(?:rees)?|rad(?:ians)?)", re.I
)


def headings(preamble: list[str], dialect: Dialect) -> tuple[str, ...]:
    """A heading for each column, with any unit from a line of units in brackets; or else ()."""
    # Plain lines count for more than comments, and later lines for more than earlier ones.
    ranked = sorted(filter(_has_words, preamble), key=lambda line: not is_comment(line))
    names: list[str] = []
    units: list[str] = []
    for line in ranked:
        attempts = _ways_to_split(line, dialect)
        if own := next((each for each in attempts if _are_units(each, dialect.width)), []):
            units = own
        elif own := next((each for each in attempts if _are_names(each, dialect.width)), []):
            # Units of any other kind show by repeating.
            names, units = (names, own) if names and len(set(own)) < len(own) else (own, units)
    if not (names or units):
        return ()
    bare = (re.sub("^(-+|1|none|n/a)$", "", each.strip("[]() "), flags=re.I) for each in units)
    pairs = zip_longest(names or [""] * dialect.width, bare, fillvalue="")
    return tuple(f"{name} [{unit}]".lstrip() if unit else name for name, unit in pairs)


def plain_name(heading: str) -> str:
    """A heading in lower case, without unit or punctuation: "Re(V) [Jy]" gives "re"."""
    if joined := _JOINED_UNIT.fullmatch(heading):
        heading = joined[1]
    return re.sub(r"\[.*?\]|\(.*?\)|[\W_]", "", heading).casefold()


def unit_in(heading: str) -> str:
    """The unit in a heading, or ""."""
    if joined := _JOINED_UNIT.fullmatch(heading):
        return joined[2]
    return ["", *re.findall(r"[\[(]([^\])]*)[\])]", heading)][-1].strip()


def _has_words(line: str) -> bool:
    return not is_rule(line.lstrip(' \t"#%!/'))


def _ways_to_split(line: str, dialect: Dialect) -> list[list[str]]:
    """As the rows are split or, since comments are typed by hand, as people do."""
    text = line
    if is_comment(line):
        text = line.lstrip(' \t"#%!/').rpartition(":")[2].replace("#", "").strip()
    attempts = [split(text, each) for each in (dialect.separator, "\t", ",", ";") if each]
    attempts.insert(1 if dialect.separator else 3, _HEADING.findall(text))
    attempts.append(_WORD.findall(text))
    if dialect.width == 1:
        attempts.append([text.strip()])
    if dialect.separator and not is_comment(line):
        # The columns at the end may have headings and nothing under them.
        attempts.append(attempts[0][: dialect.width])
    if dialect.separator == "\t" and is_comment(line):
        # The mark may stand in the first cell, and leave it otherwise empty.
        cells = split(line.lstrip(' "#%!/'), "\t")
        attempts += [cells] if len(cells) == dialect.width else []
    return [[cell.strip("\"'") for cell in trimmed(cells)] for cells in attempts]


def _are_names(cells: list[str], width: int) -> bool:
    return len(cells) == width and not any(map(is_number, cells))


def _are_units(cells: list[str], width: int) -> bool:
    """The last column, often one of weights, may have none."""
    if not (len(cells) == width or 1 < len(cells) == width - 1):
        return False
    sure = [bool(re.fullmatch(_BRACKETED, each) or _SURE_UNIT.fullmatch(each)) for each in cells]
    others = [each for each, is_sure in zip(cells, sure, strict=True) if not is_sure]
    return any(sure) and all(map(_OTHER_UNIT.fullmatch, others))
