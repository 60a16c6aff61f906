"""The state of a script: what its scopes, lists and dicts hold, on every path that it may take.

Lists and dicts are Python's own, so aliases behave as they should. One that is lost, because
something may have changed it, stays unknown from then on, under all its names.
"""

import copy
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from brfp_radio.io.pipeline.script.values import (
    MAX_CHARACTERS,
    MAX_ITEMS,
    MAX_NESTING,
    SCALARS,
    Function,
    Lazy,
    Scope,
    Unknown,
    UnknownError,
    mutable,
    unknown,
)

# The contents of each container that has ever been changed, by the container's id.
Snapshot = dict[int, Any]


class TooManyStepsError(Exception):
    """The work that is allowed for one file has been done."""


class Memory:
    """Holds the state of one path at a time.

    Attributes
    ----------
    escaped : dict
        Its keys are the functions that unseen code may call at any time.
    rebound : set of str
        The names that have had a new value since this set was last emptied.
    """

    def __init__(self, max_steps: int) -> None:
        self.steps, self.max_steps = 0, max_steps
        self.escaped: dict[Function, None] = {}
        self.rebound: set[str] = set()
        self._lost: dict[int, Unknown] = {}
        self._changed: dict[int, tuple[Any, Any]] = {}
        # Whatever a snapshot may know by its id is kept alive, so that nothing else takes that id.
        self._finished: list[Any] = []
        self._scopes: dict[int, Scope] = {}
        self._snapshot: Snapshot | None = None

    def spend(self, steps: int) -> None:
        """Count work. A step is a microsecond or two, or a few tens of bytes."""
        self.steps += steps
        if self.steps > self.max_steps:
            raise TooManyStepsError

    def change(self, container: list[Any] | dict[Any, Any]) -> None:
        """Note that a container is about to be changed."""
        self._snapshot = None
        if id(container) not in self._changed:
            self._changed[id(container)] = container, container.copy()

    def take_as_new(self, container: list[Any] | dict[Any, Any]) -> None:
        """Take a container's present contents for its first ones, now that it has been built."""
        self._snapshot = None
        self._changed.pop(id(container), None)
        self._finished.append(container)

    def bind(self, scope: Scope, name: str, value: Any) -> None:
        self._scopes[id(scope.names)] = scope
        self.change(scope.names)
        scope.names[name] = value
        self.rebound.add(name)

    def release(self, scope: Scope) -> None:
        """Stop following a scope that has ended, unless a function still refers to it."""
        if not scope.is_captured:
            self._changed.pop(id(scope.names), None)

    def seen(self, value: Any) -> Any:
        """Return the value, or an Unknown if it is a container that has been lost."""
        return self._lost.get(id(value), value)

    def lose(self, reason: str, *values: Any) -> None:
        """Give up all that can be reached from these values, which unseen code may now have."""
        for each in self._reachable(values):
            if isinstance(each, list | dict) and id(each) not in self._lost:
                self._lost[id(each)] = unknown(reason, each)
            elif isinstance(each, Function):
                self.escaped[each] = None

    def doubts(self, value: Any) -> list[Unknown]:
        """Return the unknown parts of a value, having checked that it is small enough to use."""
        found, pending, items, characters = [], [(value, 0)], 0, 0
        while pending:
            each, depth = pending.pop()
            if isinstance(each := self.seen(each), Unknown):
                found.append(each)
            elif isinstance(each, Function):
                found.append(unknown(f"is the function on line {each.node.lineno}"))
            elif isinstance(each, list | tuple | dict):
                parts = [*each, *each.values()] if isinstance(each, dict) else each
                pending += [(part, depth + 1) for part in parts]
                items += len(parts)
                self.spend(len(parts))
            elif isinstance(each, str):
                characters += len(each)
            if items > MAX_ITEMS or characters > MAX_CHARACTERS or depth > MAX_NESTING:
                raise UnknownError("a value is too large or too deeply nested")
        self.spend(characters // 100)
        return found

    def deep_copy(self, value: Any) -> Any:
        """Return a copy, in which the parts that were lost are still unknown."""
        lost = {id(each.holds[0]): each for each in self.doubts(value) if each.holds}
        return copy.deepcopy(value, {key: x for key, x in lost.items() if key in self._lost})

    def snapshot(self) -> Snapshot:
        if self._snapshot is None:
            self._snapshot = {key: now.copy() for key, (now, _) in self._changed.items()}
            self.spend(sum(1 + len(each) // 4 for each in self._snapshot.values()))
        return self._snapshot

    def merge(
        self, snapshots: Sequence[Snapshot], reason: str, unsure: Iterable[str] | None
    ) -> None:
        """Take the state that covers all these: whatever differs between them is unknown.

        A name that only some of them have set keeps its value, since Python would stop at it on
        the other paths. That does not hold for the `unsure` names, or for any if that is None.
        """
        if all(each is self._snapshot for each in snapshots):
            return
        for key, (container, first) in self._changed.items():
            versions = [each.get(key, first) for each in snapshots]
            self.spend(len(versions) * (1 + len(container) // 4))
            if all(_has_same_items(each, container) for each in versions):
                continue
            if key in self._scopes:
                names = _merged_names(versions, reason, unsure)
                self.rebound |= {name for name, x in names.items() if container.get(name) is not x}
                self.rebound |= container.keys() - names.keys()
                _refill(container, names)
            elif len(versions) == 1:
                _refill(container, versions[0])
            elif any(_keys(each) != _keys(versions[0]) for each in versions):
                self._lost[key] = unknown(reason, container, self._lost.get(key), *versions)
            else:
                merged = versions[0].copy()
                for place in _keys(merged):
                    merged[place] = either([each[place] for each in versions], reason)
                _refill(container, merged)
        self._snapshot = snapshots[0] if len(snapshots) == 1 else None

    def outline(self, scope: Scope) -> object:
        """Return what is known, and what the unknown may change, as seen from a scope.

        Merging only ever loses knowledge, so a loop has settled when this stays the same.
        """
        roots = [scope, *self.escaped]
        known = {id(each): each for each in self._reachable(roots, only_known=True)}
        doubts = {
            (key, place): frozenset(known.keys() & map(id, self._reachable([part])))
            for key, each in known.items()
            if isinstance(each, list | tuple | dict)
            for place in _keys(each)
            if isinstance(part := self.seen(each[place]), Unknown)
        }
        sizes = {key: len(each) for key, each in known.items() if isinstance(each, dict)}
        return sizes, doubts, {each.node for each in self.escaped}

    def _reachable(self, roots: Iterable[Any], only_known: bool = False) -> Iterator[Any]:
        pending, visited = list(roots), set()
        while pending:
            each = pending.pop()
            if isinstance(each, SCALARS) or id(each) in visited:
                continue
            visited.add(id(each))
            if only_known and isinstance(self.seen(each), Unknown):
                continue
            before = len(pending)
            pending += [self._lost.get(id(each)), *_parts(each)]
            if only_known and isinstance(each, Function):
                pending.append(each.scope)
            self.spend(1 + (len(pending) - before) // 4)
            yield each


def either(values: Sequence[Any], reason: str) -> Any:
    """Return the value if all are the same, or else an Unknown that may be any of them."""
    first = values[0]
    if all(_is_same(first, each) for each in values):
        return first
    return unknown(reason, *{id(each): each for each in mutable(values)}.values())


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Unknown) and isinstance(second, Unknown) and first.path:
        return first.path == second.path and first.holds is second.holds
    is_alike = type(first) is type(second) and isinstance(first, SCALARS)
    return first is second or (is_alike and first == second)


def _has_same_items(first: Any, second: Any) -> bool:
    items = [[*x, *x.values()] if isinstance(x, dict) else x for x in (first, second)]
    return len(first) == len(second) and all(map(operator.is_, *items))


def _merged_names(
    versions: Sequence[dict[str, Any]], reason: str, unsure: Iterable[str] | None
) -> dict[str, Any]:
    merged = {}
    for name in {name: None for each in versions for name in each}:
        values = [each[name] for each in versions if name in each]
        is_known = not isinstance(values[0], Unknown)
        if len(values) < len(versions) and is_known and (unsure is None or name in unsure):
            values.append(unknown(reason))
        merged[name] = either(values, reason)
    return merged


def _parts(value: Any) -> Iterable[Any]:
    match value:
        case Unknown():
            return value.holds
        case Lazy():
            return value.sources
        case Function():
            return value.defaults.values()
        case Scope():
            return value.names, value.parent
        case dict():
            return value.values()
    return value if isinstance(value, list | tuple) else ()


def _keys(container: Any) -> Sequence[Any]:
    return list(container) if isinstance(container, dict) else range(len(container))


def _refill(container: Any, contents: Any) -> None:
    """Replace the contents without disturbing a loop over the container."""
    if isinstance(container, list):
        container[:] = contents
        return
    if list(container) != list(contents):
        container.clear()
    container.update(contents)
