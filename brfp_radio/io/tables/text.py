"""Read a table of numbers, however an editor, a script or a spreadsheet saved it."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import warnings
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.dialect import Dialect, detect, is_comment, is_number, is_rule, split
from brfp_radio.io.tables.headings import headings, plain_name, unit_in

# Over ten times the longest uv tables in use, which have a few million rows.
MAX_ROWS = 50_000_000
MAX_CHARACTERS = 8 * 2**30
MAX_LINE = 100_000
BLOCK = 2**22
# The dialect is judged from this many lines that are neither blank nor comments.
SAMPLE_LINES = 300

_SUMMARIES = ("total", "sum", "mean", "average")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


@dataclass(frozen=True, kw_only=True, eq=False)
class TextTable:
    """The contents of a text table.

    Attributes
    ----------
    values : ndarray, shape (rows, columns)
        The columns of numbers. A cell that is blank or marked as missing is NaN.
    names : tuple of str
        Their headings as written, or () if there are none. A title that happens to have one
        word for each column also lands here, so trust only names that you recognise.
    labels : tuple of tuple of str
        For each row, its cells in columns that hold text. Empty if no column does.
    preamble : tuple of str
        The comments, titles and headings above the first row.
    """

    values: Floats
    names: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]
    preamble: tuple[str, ...]

    def find(self, *aliases: str) -> int | None:
        """The first column with one of these names, ignoring case, units and punctuation."""
        wanted = {plain_name(alias) for alias in aliases}
        return next((i for i, name in enumerate(self.names) if plain_name(name) in wanted), None)

    def unit(self, column: int) -> str:
        """The unit in the column's heading, or ""."""
        return unit_in(self.names[column]) if self.names else ""


def read_table(
    path: Path | str,
    *,
    min_columns: int = 1,
    max_columns: int | None = None,
    max_rows: int = MAX_ROWS,
) -> TextTable:
    """Read a table, which may be compressed by gzip, bzip2 or xz.

    Cells to the right of the first `max_columns` columns of numbers are taken as text.
    """
    try:
        with closing(_blocks(Path(path))) as blocks:
            table = _read(blocks, min_columns, max_columns, max_rows)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {path}: {reason}") from None
    return table


def _read(
    blocks: Iterator[list[str]], min_columns: int, max_columns: int | None, max_rows: int
) -> TextTable:
    opening = next(blocks, [])
    sample = _sample(opening)
    dialect = detect(sample, min_columns)
    dialect = replace(dialect, numeric=dialect.numeric[:max_columns])
    if len(dialect.numeric) < min_columns:
        raise InputError(_too_few_columns(sample, dialect, min_columns))
    start = next(index for index, line in enumerate(sample) if dialect.is_data(line))
    preamble = [line for line in sample[:start] if line.strip(" \t,;")]
    parser = _Parser(dialect, preamble, open_ended=max_columns is not None)
    parts, line_number = [], start + 1
    for lines in chain([opening[start:]], blocks):
        parts.append(parser.parse(lines, line_number))
        line_number += len(lines)
        if sum(map(len, parts)) > max_rows:
            raise InputError(f"has more than {max_rows:,} rows, the limit. Average or split it")
    names = headings(preamble, dialect)
    return TextTable(
        values=np.concatenate(parts),
        names=tuple(names[index] for index in dialect.numeric) if names else (),
        labels=tuple(parser.labels) if any(parser.labels) else (),
        preamble=tuple(line.strip() for line in preamble),
    )


def _sample(lines: list[str]) -> list[str]:
    count = 0
    for index, line in enumerate(lines):
        count += bool(line.strip()) and not is_comment(line)
        if count == SAMPLE_LINES:
            return lines[: index + 1]
    return lines


def _too_few_columns(sample: list[str], dialect: Dialect, needed: int) -> str:
    example = [line for line in sample if dialect.is_data(line)][-1].strip()
    return (
        f"needs {needed} columns of numbers but has {len(dialect.numeric)}, "
        f"in rows such as {example[:120]!r}"
    )


class _Parser:
    """Turns lines into rows of numbers, and collects the text beside them."""

    def __init__(self, dialect: Dialect, preamble: list[str], *, open_ended: bool) -> None:
        self.dialect = dialect
        self.preamble = set(preamble)
        self.open_ended = open_ended
        self.labels: list[tuple[str, ...]] = []
        self.has_text = dialect.width > len(dialect.numeric) or open_ended

    def parse(self, lines: list[str], first_line: int) -> Floats:
        values = None if self.has_text else self._parse_regular(lines)
        if values is not None:
            return values
        rows = []
        for number, line in enumerate(lines, first_line):
            cells = split(line, self.dialect.separator)
            # Headings recur where files were joined.
            is_drawn = self.dialect.width > 1 and "---" in line.replace("=", "-") and is_rule(line)
            if any(cells) and line not in self.preamble and not is_drawn:
                rows.append(self._parse_row(cells, number))
        return np.array(rows, float).reshape(-1, len(self.dialect.numeric))

    def _parse_regular(self, lines: list[str]) -> Floats | None:
        """NumPy's parser, which is far faster; None if any line needs a closer look."""
        if self.dialect.decimal_mark == ",":
            if self.dialect.separator == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(lines, delimiter=self.dialect.separator, ndmin=2, comments=None)
        except ValueError:
            return None
        return values if values.shape[1] == self.dialect.width else None

    def _parse_row(self, cells: list[str], line: int) -> list[float]:
        numeric, width = self.dialect.numeric, self.dialect.width
        if len(cells) <= numeric[-1] or (
            not self.open_ended and any(map(is_number, cells[width:]))
        ):
            raise InputError(
                f"has {len(cells)} cell(s) on line {line}, but {width} on others: "
                f"{' '.join(cells)[:120]!r}. Mend that line, or start it with #"
            )
        if cells[0].lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"has a row of {cells[0]!r} on line {line}, not of data. Remove it")
        row = []
        for index in numeric:
            if (value := self.dialect.number(cells[index])) is None:
                raise InputError(
                    f"has {cells[index][:40]!r} on line {line}, where a number such as "
                    f"1234{self.dialect.decimal_mark}5 belongs. Mend that line, or start it with #"
                )
            row.append(value)
        if self.has_text:
            self.labels.append(tuple(c for i, c in enumerate(cells) if c and i not in numeric))
        return row


def _blocks(path: Path) -> Generator[list[str], None, None]:
    """The file's lines, a few megabytes at a time."""
    if path.stat().st_size > MAX_CHARACTERS:
        raise InputError(_TOO_LARGE)
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        for magic, opener in _OPENERS.items():
            if raw.peek(8).startswith(magic):
                raw = stack.enter_context(opener(raw))
        # Digits are the same in every code page, so a wrong guess can only spoil a heading.
        text = stack.enter_context(io.TextIOWrapper(raw, encoding_of(raw.peek(64)), "replace"))
        total = 0
        while block := text.read(BLOCK) + text.readline(MAX_LINE + 1):
            total += len(block)
            if total > MAX_CHARACTERS:
                raise InputError(_TOO_LARGE)
            yield _lines(block)


_TOO_LARGE = f"holds more than {MAX_CHARACTERS >> 30} GB of text, the limit. Average or split it"


def _lines(block: str) -> list[str]:
    if "\0" in block:
        raise InputError("is not a text file. Save the table as plain text or CSV")
    lines = block.replace("\ufeff", "").rstrip("\x1a").removesuffix("\n").split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"has a line of over {MAX_LINE:,} characters; a table has a row a line")
    return lines


def first_bytes(path: Path, count: int, preface: str = "") -> bytes:
    """The start of a file. `preface` stands before its name in an error."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {preface}{path}: {error.strerror}") from None


def encoding_of(start: bytes) -> str:
    if start.startswith(_WIDE_MARKS):
        return json.detect_encoding(start)
    # Without a byte-order mark, UTF-16 shows by the zero half of each plain character.
    even, odd = start[:64:2].count(0), start[1:64:2].count(0)
    if bool(even) != bool(odd) and even + odd > len(start[:64]) // 4:
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8"
