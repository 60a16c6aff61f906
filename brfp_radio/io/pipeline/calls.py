"""The tclean calls in a log or a script. The text is only read: nothing in it is ever run."""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.io.tables.text import encoding_of, first_bytes

MAX_BYTES = 50_000_000
# A call that selects channels in a hundred executions is a tenth of this.
MAX_CALL_CHARACTERS = 1_000_000

_BLOCK = r'''"""(?:[^\\]|\\.)*?"""|\'\'\'(?:[^\\]|\\.)*?\'\'\''''
# Logs need not be valid Python as a whole, so a quote that its line leaves open is passed over.
_OUTSIDE = re.compile(
    rf"""\#[^\n]*|{_BLOCK}|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'"""
    r"|\bdef\s+tclean\b|(?P<call>\btclean[ \t]*\()",
    re.DOTALL,
)
# The pipeline wraps its lines at any space, even one within quotes.
_INSIDE = re.compile(
    rf"""\#[^\n]*|{_BLOCK}|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')|[()]""", re.DOTALL
)
_WRAP = re.compile(r"(?<!\\)\n[ \t]*")
_ITERATION = re.compile(r"\.iter\d+$")


@dataclass(frozen=True, kw_only=True)
class Call:
    """A call's literal arguments, and if it cannot be repeated, the `problem`."""

    line: int
    positional: tuple[Any, ...] = ()
    keywords: dict[str, Any] = field(default_factory=dict)
    problem: str = ""

    @property
    def imagename(self) -> str:
        """Empty if it is not known."""
        name = self.keywords.get("imagename", "")
        name = name[0] if isinstance(name, list | tuple) and len(name) == 1 else name
        return str(name) if isinstance(name, str | int) else ""


def read_calls(path: Path) -> list[Call]:
    data = first_bytes(path, MAX_BYTES + 1, "the calls in ")
    text = data.decode(encoding_of(data), errors="replace")
    if len(data) > MAX_BYTES or "\0" in text:
        raise InputError(f"{path} is not a log or a script; give casa_commands.log or the like")
    if not (calls := list(calls_in(text))):
        raise InputError(f"{path} holds no call of tclean; give casa_commands.log or the like")
    return calls


def calls_in(text: str) -> Iterator[Call]:
    text = re.sub("\r\n?", "\n", text.replace("\ufeff", "").replace("\xa0", " "))
    place, counted, line = 0, 0, 1
    while found := _OUTSIDE.search(text, place):
        place = found.end()
        if found["call"]:
            line, counted = line + text.count("\n", counted, place), place
            source, end = _rest_of_call(text, place)
            call = _parsed(f"tclean({source}", line)
            # A call that makes no sense may have swallowed those after it.
            place = place if call.problem == _UNREADABLE else end
            yield call


def final_calls(calls: list[Call]) -> list[Call]:
    """Each image's last call, in order. NAME.iter0 and NAME.iter1 are one image."""
    last = {_ITERATION.sub("", call.imagename) or call.line: call for call in calls}
    return sorted(last.values(), key=lambda call: call.line)


def _rest_of_call(text: str, start: int) -> tuple[str, int]:
    """The text up to the bracket that closes the call, with its wrapped strings joined."""
    pieces, place, depth = [], start, 1
    for token in _INSIDE.finditer(text, start, start + MAX_CALL_CHARACTERS):
        pieces += [text[place : token.start()], _WRAP.sub(" ", token["text"] or "") or token[0]]
        place, depth = token.end(), depth + {"(": 1, ")": -1}.get(token[0], 0)
        if not depth:
            break
    return "".join(pieces), place


_UNREADABLE = "it is not complete, valid Python"
_FAILURES = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError, OverflowError)


def _parsed(source: str, line: int) -> Call:
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(source, mode="eval").body
    except _FAILURES:
        return Call(line=line, problem=_UNREADABLE)
    if not isinstance(node, ast.Call):
        return Call(line=line, problem=_UNREADABLE)
    computed: list[str] = []

    def literal(name: str, value: ast.expr) -> Any:
        try:
            return ast.literal_eval(value)
        except _FAILURES:
            computed.append(name)

    positional = tuple(literal(f"argument {n}", each) for n, each in enumerate(node.args, 1))
    keywords = {each.arg or "**": literal(each.arg or "**", each.value) for each in node.keywords}
    problem = f"{', '.join(computed)} would have to be computed" if computed else ""
    if len(keywords) < len(node.keywords):
        problem = problem or "it gives an argument twice"
    return Call(line=line, positional=positional, keywords=keywords, problem=problem)
