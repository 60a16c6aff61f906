"""The values that a script's names may have, besides numbers, strings, lists, tuples and dicts."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NoReturn

from brfp_radio.io.pipeline.script.syntax import Unreadable

# Channel selections for a hundred executions take a tenth of these.
MAX_CHARACTERS = 1_000_000
MAX_ITEMS = 100_000
# Tables of parameters by source, line and weighting have four or five levels.
MAX_NESTING = 20

SCALARS = (str, int, float, type(None), PurePosixPath)
Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


class UnknownError(Exception):
    """An operation is not followed. The message completes "It comes from line 5, where ..."."""


@dataclass(frozen=True, eq=False)
class Unknown:
    """A value that only running the script would give.

    Attributes
    ----------
    why : mapping
        For each name that would supply it, the rest of a sentence about that name. The key is
        empty until the value has been read through a name.
    holds : tuple
        The known values that it may be or contain, and that may be changed through it.
    path : str
        Its dotted name, if it is from outside the script, such as "os.path.join".
    """

    why: Mapping[str, str]
    holds: tuple[Any, ...] = ()
    path: str = ""

    def __deepcopy__(self, memo: Any) -> "Unknown":
        return self


def unknown(reason: str, *holds: Any) -> Unknown:
    return Unknown({"": reason}, mutable(holds))


def derived(doubts: Iterable[Unknown], *holds: Any) -> Unknown:
    """Return the result of an operation that would be known if these were."""
    return Unknown({k: v for each in doubts for k, v in each.why.items()}, mutable(holds))


def mutable(values: Iterable[Any]) -> tuple[Any, ...]:
    """Return those of the values through which something could be changed."""
    return tuple(
        each
        for each in values
        if not isinstance(each, SCALARS) and (not isinstance(each, Unknown) or each.holds)
    )


class Array(list[Any]):
    """A NumPy array. It has a list's items, but not its arithmetic, its truth or its text."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise UnknownError("an operation on an array is not followed")

    __add__ = __radd__ = __mul__ = __rmul__ = __bool__ = __repr__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


@dataclass(frozen=True, eq=False)
class Lazy:
    """An iterator or a view, which reads its `sources` only as it is consumed."""

    items: Iterable[Any]
    sources: tuple[Any, ...]


@dataclass(eq=False)
class Scope:
    """The names of the script or of one call, and the scopes of those declared to be outside it."""

    parent: "Scope | None" = None
    names: dict[str, Any] = field(default_factory=dict)
    declared: dict[str, "Scope"] = field(default_factory=dict)
    is_comprehension: bool = False
    is_captured: bool = False

    @property
    def outermost(self) -> "Scope":
        return self.parent.outermost if self.parent else self

    def holder(self, name: str) -> "Scope":
        """Return the scope from which this name is read."""
        if name in self.declared:
            return self.declared[name]
        return self if name in self.names or not self.parent else self.parent.holder(name)


@dataclass(eq=False)
class Function:
    """A function or a class that the script defines."""

    node: Definition
    scope: Scope
    defaults: dict[str, Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: Any) -> "Function":
        return self

    @cached_property
    def parameters(self) -> list[str]:
        if isinstance(self.node, ast.ClassDef):
            return []
        given = self.node.args
        every = [*given.posonlyargs, *given.args, *given.kwonlyargs, given.vararg, given.kwarg]
        return [each.arg for each in every if each]

    @cached_property
    def is_generator(self) -> bool:
        return any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(self.node))

    @cached_property
    def mentioned(self) -> set[str]:
        return names_in(self.node) - set(self.parameters)

    @cached_property
    def rebound(self) -> set[str]:
        """The names outside it that it may assign to."""
        nodes = [x for x in ast.walk(self.node) if isinstance(x, ast.Global | ast.Nonlocal)]
        return {name for each in nodes for name in each.names}


def names_in(node: ast.AST) -> set[str]:
    """Return every name that this code reads or assigns to."""
    names: set[str] = set()
    for each in ast.walk(node):
        if isinstance(each, Unreadable):
            names |= each.names
        elif isinstance(each, ast.Name):
            names.add(each.id)
        elif isinstance(each, ast.MatchAs | ast.MatchStar) and each.name:
            names.add(each.name)
        elif isinstance(each, ast.MatchMapping) and each.rest:
            names.add(each.rest)
    return names
