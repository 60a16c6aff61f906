"""The values of a script's expressions."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any

from brfp_radio.io.pipeline.script import outside
from brfp_radio.io.pipeline.script.flow import Flow, depends_on
from brfp_radio.io.pipeline.script.memory import Memory, either
from brfp_radio.io.pipeline.script.names import Names, imported
from brfp_radio.io.pipeline.script.operations import (
    FUNCTIONS,
    METHODS,
    OPERATORS,
    TAKES_TYPES,
    TYPE_NAMES,
    Operation,
    checked,
)
from brfp_radio.io.pipeline.script.values import (
    Definition,
    Function,
    Lazy,
    Scope,
    Unknown,
    UnknownError,
    derived,
    unknown,
)

# Each level takes up to six of the thousand frames that Python allows.
MAX_DEPTH = 120
_FAILURES = (ArithmeticError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)
# No script can use this name, so it holds a comprehension's result.
_RESULT = "[...]"


@dataclass
class Arguments:
    """A call's arguments. `unpacked` holds the values after * or ** that are not known."""

    positional: list[Any] = field(default_factory=list)
    keywords: dict[str, Any] = field(default_factory=dict)
    unpacked: list[Unknown] = field(default_factory=list)
    has_repeats: bool = False

    @property
    def values(self) -> list[Any]:
        return [*self.positional, *self.keywords.values(), *self.unpacked]


class Evaluator(ABC):
    """Works out expressions, and leaves statements to its subclass."""

    def __init__(self, supplied: Mapping[str, Any], max_steps: int) -> None:
        self.memory = Memory(max_steps)
        self.names = Names(self.memory, supplied)
        self.flow = Flow(self.memory, supplied.keys())
        self.in_python2: dict[object, Operation] = {}
        self.line = self.depth = 0

    @abstractmethod
    def execute(self, node: ast.stmt) -> None:
        """Follow a statement."""

    @abstractmethod
    def call(self, node: ast.Call, callee: Any, arguments: Arguments) -> Any:
        """Follow a call of anything but one of the operations."""

    @abstractmethod
    def skip(self, node: ast.AST, reason: str) -> None:
        """Allow for anything that this code might do, without following it."""

    @abstractmethod
    def define(self, node: Definition) -> Function:
        """Return the function that a definition makes."""

    def value(self, node: ast.expr | None, may_be_lazy: bool = False) -> Any:
        """Return an expression's value. An iterator is known only where it is consumed at once."""
        if node is None:
            return None
        self.memory.spend(2)
        if self.depth >= MAX_DEPTH:
            self.skip(node, reason := self.failure("the code is too deeply nested"))
            return unknown(reason)
        self.depth += 1
        try:
            value = self.memory.seen(self._evaluate(node))
        finally:
            self.depth -= 1
        if isinstance(value, Lazy) and self.in_python2:
            value = self.apply(FUNCTIONS["list"], value)
        elif isinstance(value, Lazy) and not may_be_lazy:
            value = unknown(self.failure("an iterator is kept for later"), value)
        if isinstance(value, Unknown) and not (value.path and isinstance(node, ast.Attribute)):
            self.flow.may_leave("raise")
        return value

    def truth(self, value: Any) -> bool | Unknown:
        return self.apply(FUNCTIONS["bool"], value)

    def failure(self, cause: object) -> str:
        return f"comes from line {self.line}, where {cause}"

    def apply(self, operation: Operation, /, *given: Any, **keywords: Any) -> Any:
        """Return the operation's result, or an Unknown if what it needs is unknown or it fails."""
        values = [self.memory.seen(each) for each in given]
        everything = [*values, *keywords.values()]
        try:
            if not (doubts := self._doubts(operation, values, keywords)):
                if operation.changes and isinstance(values[0], list | dict):
                    self.memory.change(checked(values[0]))
                result = operation.function(*values, **keywords)
                if isinstance(result, str | list | tuple | dict):
                    self.memory.spend(len(result) // (30 if isinstance(result, str) else 4))
                return checked(result)
            result = derived(doubts, *(everything if operation.shares else ()))
        except UnknownError as error:
            result = unknown(self.failure(error), *everything)
        except _FAILURES as error:
            cause = f"Python would raise {type(error).__name__}: {str(error)[:80]}"
            result = unknown(self.failure(cause), *everything)
        if operation.changes:
            self.memory.lose(f"is changed on line {self.line} in a way that is not known", *given)
            self.memory.lose(f"is stored on line {self.line}", *keywords.values())
        self.names.run_escaped()
        self.flow.may_leave("raise")
        return result

    def operate(self, kind: type[ast.AST], *values: Any) -> Any:
        if kind not in OPERATORS:
            return unknown(self.failure("an operator is not followed"), *values)
        return self.apply(self.in_python2.get(kind) or OPERATORS[kind], *values)

    @contextmanager
    def inside(self, scope: Scope) -> Iterator[None]:
        outer, line = self.names.scope, self.line
        self.names.scope = scope
        try:
            yield
        finally:
            self.names.scope, self.line = outer, line
            self.memory.release(scope)

    def _doubts(
        self, operation: Operation, values: list[Any], keywords: dict[str, Any]
    ) -> list[Unknown]:
        """Return what keeps an operation from being done, and consume its iterators in place."""
        doubts: list[Unknown] = []
        kept = range(len(values))[operation.keeps]
        for place, each in enumerate(values):
            parts = map(self.memory.seen, each.sources) if isinstance(each, Lazy) else [each]
            doubts += [x for x in parts if isinstance(x, Unknown) and place not in kept]
            is_changed = operation.changes and not place
            if operation.consumes and not is_changed and isinstance(each, Lazy | list | tuple):
                items = each.items if isinstance(each, Lazy) else each
                values[place] = [self.memory.seen(item) for item in items]
                self.memory.spend(len(values[place]) // 4)
        read = values[operation.reads]
        if operation.reads == slice(None):
            read = [*read, *keywords.values()]
        return doubts or self.memory.doubts(read)

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                is_plain = type(value) in (str, float, bool)
                return value if is_plain else self.apply(FUNCTIONS["copy.copy"], value)
            case ast.Name(name):
                return self.names.read(name)
            case ast.List(items) | ast.Tuple(items):
                found = self._arguments(items, [])
                if found.unpacked:
                    return derived(found.unpacked, *found.values)
                return found.positional if isinstance(node, ast.List) else tuple(found.positional)
            case ast.Dict():
                return self._dict(node)
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, key):
                return self.operate(ast.Load, self.value(owner), self.value(key))
            case ast.Slice(lower, upper, step):
                return self.operate(ast.Slice, *map(self.value, (lower, upper, step)))
            case ast.BinOp(left, operator, right):
                return self.operate(type(operator), self.value(left), self.value(right))
            case ast.UnaryOp(operator, operand):
                return self.operate(type(operator), self.value(operand))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp(operator, operands):
                return self._first_that_decides(operands, isinstance(operator, ast.Or))
            case ast.IfExp(test, body, orelse):
                if isinstance(truth := self.truth(self.value(test)), Unknown):
                    return self._one_of(
                        truth, partial(self.value, body), partial(self.value, orelse)
                    )
                return self.value(body if truth else orelse)
            case ast.JoinedStr(parts):
                return self.apply(METHODS[str]["join"], "", [self.value(x) for x in parts])
            case ast.FormattedValue(inner, conversion, spec):
                code = chr(conversion) if conversion > 0 else None
                return self.operate(type(node), self.value(inner), code, self.value(spec) or "")
            case ast.NamedExpr(ast.Name(name), inner):
                scope = self.names.scope
                while scope.is_comprehension and scope.parent:
                    scope = scope.parent
                self.names.write(name, value := self.value(inner), scope)
                return value
            case ast.Lambda(parameters, body):
                returns = ast.copy_location(ast.Return(body), node)
                fields: dict[str, Any] = {"args": parameters, "body": [returns], "name": "lambda"}
                return self.define(ast.copy_location(ast.FunctionDef(**fields), node))
            case ast.ListComp() | ast.DictComp() | ast.GeneratorExp() | ast.SetComp():
                return self._comprehension(node)
            case ast.Call():
                return self._call(node)
        parts = [self.value(x) for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
        return unknown(self.failure(f"a {type(node).__name__} expression is not followed"), *parts)

    def _dict(self, node: ast.Dict) -> Any:
        made: dict[Any, Any] = {}
        for key, item in zip(node.keys, node.values, strict=True):
            if key is None:
                self.apply(METHODS[dict]["update"], made, self.value(item))
            else:
                self.operate(ast.Store, made, self.value(key), self.value(item))
        self.memory.take_as_new(made)
        return made

    def _attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Unknown) and owner.path:
            return imported(f"{owner.path}.{name}", self.failure(f"{name} is read from outside"))
        if isinstance(owner, PurePosixPath) and name in ("name", "stem", "suffix", "parent"):
            return getattr(owner, name)
        return unknown(self.failure(f"the attribute {name} is not followed"), owner)

    def _comparison(self, node: ast.Compare) -> Any:
        operands = map(self.value, [node.left, *node.comparators])
        for number, (left, right) in enumerate(pairwise(operands)):
            kind, is_last = type(node.ops[number]), number == len(node.ops) - 1
            if kind in (ast.In, ast.NotIn) and isinstance(self.memory.seen(right), dict):
                right = list(right)
            result = self.operate(kind, left, right)
            if isinstance(result, Unknown) and not is_last:
                self._one_of(result, lambda: [*operands], lambda: None)
            if result is not True:
                break
        return result

    def _first_that_decides(self, operands: Sequence[ast.expr], is_or: bool) -> Any:
        for number, operand in enumerate(operands[:-1], 1):
            if isinstance(truth := self.truth(value := self.value(operand)), Unknown):
                rest = ast.BoolOp(ast.Or() if is_or else ast.And(), list(operands[number:]))
                return self._one_of(
                    truth, partial(self.memory.seen, value), partial(self.value, rest)
                )
            if truth == is_or:
                return value
        return self.value(operands[-1])

    def _one_of(self, doubt: Unknown, *branches: Any) -> Any:
        values: list[Any] = []
        reason = depends_on("condition", self.line, doubt)
        actions = [partial(lambda branch: values.append(branch()), each) for each in branches]
        self.flow.fork(self.line, reason, *actions)
        return either(values, reason)

    def _comprehension(
        self, node: ast.ListComp | ast.DictComp | ast.GeneratorExp | ast.SetComp
    ) -> Any:
        """Follow the loops that it stands for."""
        result: Any = {} if isinstance(node, ast.DictComp) else []
        holder = ast.Name(_RESULT)
        if isinstance(node, ast.DictComp):
            statement: ast.stmt = ast.Assign([ast.Subscript(holder, node.key)], node.value)
        else:
            statement = ast.Expr(ast.Call(ast.Attribute(holder, "append"), [node.elt], []))
        for loop in reversed(node.generators):
            for test in reversed(loop.ifs):
                statement = ast.If(test, [ast.copy_location(statement, node)], [])
            statement = ast.For(loop.target, loop.iter, [ast.copy_location(statement, node)], [])
        scope = Scope(self.names.scope, is_comprehension=True)
        with self.inside(scope):
            self.names.write(_RESULT, result)
            self.execute(ast.copy_location(statement, node))
        self.memory.take_as_new(result)
        if self.in_python2 and isinstance(node, ast.ListComp):
            leaked = scope.names.keys() - {_RESULT}
            self.names.forget(leaked, f"is also a comprehension's variable on line {self.line}")
        if isinstance(node, ast.SetComp):
            return unknown(self.failure("a set is not followed"), result)
        return Lazy(result, (result,)) if isinstance(node, ast.GeneratorExp) else result

    def _arguments(
        self, positional: Sequence[ast.expr], keywords: Sequence[ast.keyword], lazy: bool = False
    ) -> Arguments:
        found = Arguments()
        for each in positional:
            if not isinstance(each, ast.Starred):
                found.positional.append(self.value(each, lazy))
                continue
            items = self.apply(FUNCTIONS["list"], self.value(each.value, may_be_lazy=True))
            if isinstance(items, Unknown):
                found.unpacked.append(items)
            else:
                found.positional += items
        for keyword in keywords:
            value = self.value(keyword.value)
            entries = {keyword.arg: value} if keyword.arg else self.operate(ast.keyword, value)
            if isinstance(entries, Unknown):
                found.unpacked.append(entries)
            else:
                found.has_repeats |= not found.keywords.keys().isdisjoint(entries)
                found.keywords |= entries
        return found

    def _call(self, node: ast.Call) -> Any:
        bound, method, operation = [], "", None
        if isinstance(node.func, ast.Attribute):
            owner, method = self.value(node.func.value), node.func.attr
            if operation := METHODS.get(type(owner), {}).get(method):
                bound = [owner]
            callee = self._attribute(owner, method)
        elif isinstance(node.func, ast.Name) and self._is_builtin(node.func.id):
            callee = imported(node.func.id, "is built in")
        else:
            callee = self.value(node.func)
        path = callee.path if isinstance(callee, Unknown) else ""
        operation = operation or self.in_python2.get(path) or FUNCTIONS.get(path)
        if path == "copy.deepcopy":
            operation = Operation(self.memory.deep_copy, reads=slice(0))
        is_lazy = bool(operation and (operation.consumes or operation.is_lazy))
        found = self._arguments(node.args, node.keywords, is_lazy)
        if path in TAKES_TYPES:
            found.positional = [*map(_type_name, found.positional)]
            found.keywords = {name: _type_name(each) for name, each in found.keywords.items()}
        # A function that is passed as an argument would be called with the other arguments' items.
        code = found.positional[:1] if path == "map" else [found.keywords.get("key")]
        is_given_code = path != "dict" and any(isinstance(x, Function | Unknown) for x in code)
        if operation and not (found.unpacked or found.has_repeats or is_given_code):
            return self.apply(operation, *bound, *found.positional, **found.keywords)
        if method in outside.READING_METHODS | outside.TEXT_METHODS and not callee.path:
            if method not in outside.TEXT_METHODS:
                self.memory.lose(f"is given to {method} on line {self.line}", *found.values)
            self.names.run_escaped()
            holds = [] if method in outside.TEXT_METHODS else [owner]
            return derived([owner if isinstance(owner, Unknown) else callee], *holds)
        return self.call(node, callee, found)

    def _is_builtin(self, name: str) -> bool:
        is_unset = name not in self.names.scope.holder(name).names
        return is_unset and name in FUNCTIONS


def _type_name(value: Any) -> Any:
    name = value.path.removeprefix("numpy.") if isinstance(value, Unknown) else ""
    return name if name in TYPE_NAMES else value
