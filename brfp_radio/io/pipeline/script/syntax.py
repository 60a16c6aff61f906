"""A syntax tree for any text: Python 3 or 2, an IPython session, or a log with prose in it."""

import ast
import keyword
import re
import warnings
from dataclasses import dataclass
from itertools import pairwise

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.script.wrapping import dropped_at_breaks

# A call that selects channels in a hundred executions is a tenth of this.
MAX_STATEMENT_CHARACTERS = 1_000_000
# Each bracket that is never closed costs a search, and this many characters take a few seconds.
MAX_SEARCHED_CHARACTERS = 10 * MAX_STATEMENT_CHARACTERS
# Python's own parser allows as many levels.
MAX_INDENTS = 100

_BLOCK = r'''"""(?:[^\\]|\\.)*?"""|\'\'\'(?:[^\\]|\\.)*?\'\'\''''
_QUOTED = rf"""\#[^\n]*|{_BLOCK}|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'"""
_COMMON = rf"{_QUOTED}|\\\n|(?P<opens>[(\[{{])|(?P<closes>[)\]}}])|\b(?P<long>\d+)L\b"
_NO_KEYWORD = rf"(?!(?:{'|'.join(keyword.kwlist)})\b)"
# Outside brackets, a quote that its line leaves open is an apostrophe. Within them, it was wrapped.
_OUTSIDE_BRACKETS = re.compile(rf"{_COMMON}|(?P<ends>\n)", re.DOTALL)
_INSIDE_BRACKETS = re.compile(
    rf"""{_COMMON}|(?P<wrapped>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')"""
    rf"|(?P<prose>\b{_NO_KEYWORD}\w++[ \t]++{_NO_KEYWORD}\w)",
    re.DOTALL,
)
_WORDS = re.compile(
    rf"{_QUOTED}|\bdef\s+tclean\b|(?P<call>\btclean[ \t]*\()|\b(?P<word>[^\W\d]\w*)", re.DOTALL
)
_NEXT_LINE = re.compile(r"^([^\S\n]*+)[^\s#]", re.MULTILINE)
_PROMPT = re.compile(r"^(?:CASA <\d+>:|In \[\d+\]:|>>>| +\.\.\.+:) ?", re.MULTILINE)
# These shell escapes and magics leave the names alone, and so does the "--" that ends a paste.
_SHELL = re.compile(
    r"(?!.*\btclean[ \t]*\()(?:!|%(?!(?:time|run|load|reset\w*|store|xdel|paste)\b)|--$)"
)
_PRINT = re.compile(r"((?:.*?[:;]\s*)??)print\b\s*(?:>>)?(.*)", re.DOTALL)
_CLAUSE = re.compile(r"(?:el(?=if\b)|(?:else|try|finally|except\b[^:]{0,200}?(\w*+))\s*+(?=:))")


class Unreadable(ast.stmt):
    """Text that is not Python, which may have changed any of the `names` that it mentions."""

    _fields = ("names", "calls")
    names: frozenset[str]
    calls: list[ast.Call]


class BrokenCall(ast.Call):
    """A call of tclean whose arguments cannot be parsed."""


@dataclass(frozen=True)
class Script:
    body: list[ast.stmt]
    is_python2: bool = False


def parse(text: str) -> Script:
    """Return the statements of a text, with `Unreadable` ones for whatever is not Python."""
    text = re.sub("\r\n?", "\n", text.replace("\ufeff", "").replace("\xa0", " "))
    text = _PROMPT.sub("", text)
    if len(text) <= MAX_STATEMENT_CHARACTERS and (body := _parsed(text)) is not None:
        return Script(body)
    parser = _ScriptParser(text + "\n")
    return Script(parser.block(-1, 0), parser.is_python2)


class _ScriptParser:
    """Gives Python's parser one logical line at a time, and nests them by their indentation."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.place = self.searched = self.counted = 0
        self.line = 1
        self.is_python2 = False

    def block(self, outer: int, depth: int) -> list[ast.stmt]:
        """Return the statements that follow, as long as they are indented further than `outer`."""
        body: list[ast.stmt] = []
        decorators: list[ast.expr] = []
        while (found := _NEXT_LINE.search(self.text, self.place)) and _indent(found) > outer:
            start, indent = found.end(1), _indent(found)
            self.place = self.text.index("\n", start) + 1
            if _SHELL.match(self.text, start, self.place - 1):
                continue
            line = self._line_at(start)
            source, self.place = self._logical_line(start) or ("?", self.place)
            source = source.removeprefix("%time ").strip()
            if source.startswith("@"):
                decorators.append(ast.Constant(None))
            elif depth < MAX_INDENTS and self._add(body, source, line, indent, depth):
                if isinstance(body[-1], ast.FunctionDef):
                    body[-1].decorator_list += decorators
                decorators = []
            else:
                body.append(self._unreadable(start, indent))
        return body

    def _add(self, body: list[ast.stmt], source: str, line: int, indent: int, depth: int) -> bool:
        """Add a statement or a clause, with the block under it, and return whether that worked."""
        kind, last = re.split(r"\W", source, maxsplit=1)[0], body[-1] if body else None
        if clause := _CLAUSE.match(source):
            source = ("" if kind == "elif" else "if 1") + source[clause.end() :]
            while isinstance(last, ast.If) and last.orelse:
                last = last.orelse[-1]
            takes_else = isinstance(last, ast.If | ast.For | ast.While) and kind.startswith("el")
            if not (kind == "try" or takes_else or isinstance(last, ast.Try)):
                return False
        is_header = source.endswith(":")
        if not (nodes := self._statements(source + " pass" * is_header, line)):
            return False
        node = nodes[0]
        if is_header:
            setattr(node, "body", self.block(indent, depth + 1))  # noqa: B010
        if not clause or not isinstance(node, ast.If):
            body += nodes
        elif kind == "try":
            body.append(ast.copy_location(ast.Try(node.body, [], [], []), node))
        elif kind == "except" and isinstance(last, ast.Try):
            last.handlers.append(ast.ExceptHandler(None, clause[1] or None, node.body))
        elif kind == "finally" and isinstance(last, ast.Try):
            last.finalbody = node.body
        elif isinstance(last, ast.If | ast.For | ast.While | ast.Try):
            last.orelse = [node]
        return True

    def _statements(self, source: str, line: int) -> list[ast.stmt] | None:
        nodes = _parsed(source, line)
        if nodes is None and (found := _PRINT.fullmatch(source)):
            # What follows a semicolon must stay a statement, so the brackets cannot enclose it.
            nodes = _parsed(f"{found[1]}(), {found[2]}", line)
            self.is_python2 |= nodes is not None
        return nodes

    def _logical_line(self, start: int, is_call: bool = False) -> tuple[str, int] | None:
        """Return the source from here to the end of its statement or call, and where that is.

        Comments are left out, and wrapped strings are joined. None means that it has no end.
        """
        pieces, place, depth, wrapped = [], start, 0, {}
        stop = start + MAX_STATEMENT_CHARACTERS
        while True:
            tokens = _INSIDE_BRACKETS if depth > 0 else _OUTSIDE_BRACKETS
            if not (token := tokens.search(self.text, place, stop)) or token.lastgroup == "prose":
                self.searched += (token.end() if token else min(stop, len(self.text))) - start
                if self.searched > MAX_SEARCHED_CHARACTERS:
                    raise InputError("too many of its brackets are never closed; mend the file")
                return None
            kept = "" if token[0].startswith("#") else token["long"] or token[0]
            pieces += [self.text[place : token.start()], kept]
            if token.lastgroup == "wrapped":
                wrapped[len(pieces) - 1] = token.start()
            place, depth = token.end(), depth + bool(token["opens"]) - bool(token["closes"])
            if token.lastgroup == "ends" or (is_call and token["closes"] and not depth):
                break
        if wrapped:
            gaps = dropped_at_breaks(self.text[start:place].rstrip("\n").split("\n"))
            first = 0
            for (_, before), (index, at) in pairwise([(0, start), *wrapped.items()]):
                first += self.text.count("\n", before, at)
                pieces[index] = _joined(pieces[index], gaps, first)
        return "".join(pieces), place

    def _unreadable(self, start: int, indent: int) -> Unreadable:
        """Return the text from here, with the lines that continue it, and any calls within it."""
        node = Unreadable(lineno=self._line_at(start))
        node.calls = []
        while (found := _NEXT_LINE.search(self.text, self.place)) and (
            _indent(found) > indent or self.text.endswith(",\n", 0, self.place)
        ):
            self.place = self.text.index("\n", found.end(1)) + 1
        names, place = set(), start
        while (found := _WORDS.search(self.text, place)) and found.start() < self.place:
            place = found.end()
            if found["word"]:
                names.add(found["word"])
            elif found["call"]:
                line = self._line_at(found.start())
                source, end = self._logical_line(found.start(), is_call=True) or ("?", place)
                match _parsed(source, line):
                    case [ast.Expr(ast.Call() as call)]:
                        place = end
                    case _:
                        call = BrokenCall(ast.Name("tclean"), [], [], lineno=line)
                node.calls.append(call)
            if place > self.place:
                self.place = self.text.index("\n", place - 1) + 1
        # These are statements in Python 2, and CASA's prompt lets a call go without its brackets.
        if re.match(r"%(?!time)|(exec|execfile|tget|default)\b", self.text[start : start + 9]):
            names.add("exec")
        node.names = frozenset(names)
        return node

    def _line_at(self, place: int) -> int:
        self.line += self.text.count("\n", self.counted, place)
        self.counted = place
        return self.line


def _indent(line: re.Match[str]) -> int:
    return len(line[1].expandtabs(8))


def _joined(string: str, gaps: list[str], first: int) -> str:
    """Return a string literal without its line breaks, of which the first is gap `first`."""
    lines = string.split("\n")
    for number in range(len(lines) - 1):
        line = lines[number]
        # After a backslash, the break is Python's own.
        if (len(line) - len(line.rstrip("\\"))) % 2:
            lines[number] += "\n"
        else:
            lines[number] = line.rstrip() + gaps[first + number]
            lines[number + 1] = lines[number + 1].lstrip()
    return "".join(lines)


def _parsed(source: str, line: int = 1) -> list[ast.stmt] | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.increment_lineno(ast.parse(source), line - 1).body
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
        return None
