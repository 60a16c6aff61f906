"""Work out how a table of numbers is written: separator, decimal mark and columns."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from math import nan
from statistics import median_low

from brfp_radio.errors import InputError

COMMENT_MARKS = ("#", "%", "!", "//", "```")
# None splits on blanks. Of two separators that explain a table equally well, the first wins.
SEPARATORS = (None, "\t", ";", "|", ",")
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!")
MISSING = frozenset({"", "na", "n/a", "null", "none", "--", *map(str.lower, SPREADSHEET_ERRORS)})

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d+|\.)?|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.'’\s])\d{3}(\1\d{3})*([.,]\d+)?")
_INLINE_COMMENT = re.compile(rf"\s(?!{'|'.join(SPREADSHEET_ERRORS)})#")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
# The numbers in 30 Jan 2024, Jan 30, 2024 or 2024 Jan 30 are not columns.
_WORDED_DATE = re.compile(
    rf"(?<![\w.])(?:\d\d?\.? +{_MONTH},? \d\d(?:\d\d)?|\d{{4}} {_MONTH} +\d\d?"
    rf"|{_MONTH} (?: ?\d\d?,? )?\d{{4}})(?![\w.])",
    re.I,
)
_RULE = re.compile(r"[-=_+|:*~─━═,;\s]*")
_STROKE = re.compile(r"[-=_*~─━═]{3}|-[ \t,;|]+-")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a row is split, which cells hold numbers, and how many cells the rows have."""

    separator: str | None
    decimal_mark: str
    numeric: tuple[int, ...]
    width: int

    def number(self, cell: str) -> float | None:
        """The cell's value: NaN if it is marked as missing, None if it is no number."""
        if cell.lower() in MISSING:
            return nan
        if not is_number(cell) or {".": ",", ",": "."}[self.decimal_mark] in cell:
            return None
        return float(cell.replace(",", ".").lower().replace("d", "e"))

    def is_data(self, line: str) -> bool:
        """Whether the line is meant as a row, even a damaged one, and not as a title."""
        cells = split(line, self.separator)
        hits = [index < len(cells) and is_number(cells[index]) for index in self.numeric]
        only_numbers = any(hits) and all(is_number(cell) for cell in cells if cell)
        return only_numbers or 2 * sum(hits) + hits[0] > len(hits)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(COMMENT_MARKS) and not start.startswith(SPREADSHEET_ERRORS)


def is_rule(line: str) -> bool:
    """Whether the line is only drawn, as under headings."""
    return bool(_RULE.fullmatch(line) and _STROKE.search(line))


def split(line: str, separator: str | None) -> list[str]:
    """The trimmed cells of a line, up to any comment."""
    if is_comment(line):
        return []
    line = _INLINE_COMMENT.split(line, maxsplit=1)[0].replace("−", "-")
    line = _WORDED_DATE.sub(lambda date: "-".join(re.findall(r"\w+", date[0])), line)
    if '"' in line:
        line = line if separator else " ".join(line.split())
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def detect(lines: list[str], min_columns: int) -> Dialect:
    """The dialect that finds the most numbers in a file's opening lines."""
    scored = [_best_pattern(lines, separator) for separator in SEPARATORS]
    score, separator, numeric = max(scored, key=lambda entry: entry[0])
    if not score:
        raise InputError("holds no rows of numbers")
    if separator is None and _is_tabbed(lines, len(numeric)):
        _, separator, numeric = scored[SEPARATORS.index("\t")]
    if separator == "," and min_columns < 2 and _is_one_decimal_column(lines):
        separator, numeric = None, (0,)
    rows = _rows_like(lines, separator, numeric)
    width = min(median_low(map(len, rows)), max(len(trimmed(row)) for row in rows))
    # A column that is blank in most rows may still hold numbers.
    cells = [
        [row[i] for row in rows if row[i:] and row[i].lower() not in MISSING] for i in range(width)
    ]
    numeric = tuple(i for i, column in enumerate(cells) if column and all(map(is_number, column)))
    for cell in (cell for column in cells for cell in column if not is_number(cell)):
        if _GROUPED.fullmatch(cell):
            raise InputError(f"has the number {cell!r}. Save it with no thousands separator")
    decimal_mark = _decimal_mark([cell for i in numeric for cell in cells[i]], separator)
    return Dialect(separator=separator, decimal_mark=decimal_mark, numeric=numeric, width=width)


def _is_tabbed(lines: list[str], n_numbers: int) -> bool:
    """Whether tabs mark the columns, so that two in a row leave a cell empty, or only align."""
    is_row = [2 * len(_pattern(split(line, None))) > n_numbers for line in lines]
    cells = [split(line, "\t") for line in lines]
    rows = [row for row, wanted in zip(cells, is_row, strict=True) if wanted]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) == 1:
        return False
    if any(" " in cell and _pattern(cell.split()) for row in rows for cell in row):
        return False
    width = max(len(trimmed(row)) for row in rows)
    empty = [i for i in range(width) if not any(row[i] for row in rows)]
    # A column that is empty throughout is one only if it has a heading.
    above = (split(line.lstrip(' "#%!/'), "\t") for line in lines[: is_row.index(True)])
    return not empty or any(len(row) >= width and all(row[i] for i in empty) for row in above)


def _best_pattern(
    lines: list[str], separator: str | None
) -> tuple[int, str | None, tuple[int, ...]]:
    counts = Counter(_pattern(split(line, separator)) for line in lines)
    numeric = max(counts, key=lambda each: (counts[each] * len(each), len(each)), default=())
    return counts[numeric] * len(numeric), separator, numeric


def _pattern(cells: list[str]) -> tuple[int, ...]:
    return tuple(index for index, cell in enumerate(cells) if is_number(cell))


def _rows_like(
    lines: list[str], separator: str | None, numeric: tuple[int, ...]
) -> list[list[str]]:
    rows = (split(line, separator) for line in lines)
    return [row for row in rows if set(numeric) <= set(_pattern(row))]


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _is_one_decimal_column(lines: list[str]) -> bool:
    """Settle whether rows such as 91,46 hold one number or two."""
    texts = [line for line in lines if line.strip()]
    data = [text for text in texts if _pattern(split(text, ","))]
    if not all(is_number(text.strip()) for text in data):
        return False
    above = texts[: texts.index(data[0])]
    if not above or (is_comment(above[-1]) and "," not in above[-1]):
        raise InputError(
            f"is ambiguous: {data[0]!r} may be two columns, or one with a decimal comma. "
            "Add a line of column headings, or write decimal points"
        )
    return "," not in above[-1]


def _decimal_mark(cells: list[str], separator: str | None) -> str:
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    if with_comma and with_point:
        raise InputError(
            f"mixes {with_point[0]!r} and {with_comma[0]!r}. "
            "Save it with one decimal mark and no thousands separator"
        )
    if with_comma and separator != ";" and all(map(_COULD_BE_THOUSANDS.fullmatch, with_comma)):
        raise InputError(
            f"is ambiguous: the comma in {with_comma[0]!r} may mark decimals or thousands. "
            "Save it with decimal points and no thousands separator"
        )
    return "," if with_comma or (separator == ";" and not with_point) else "."
