"""The effects of a script's statements."""

import ast
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from brfp_radio.io.pipeline.script.expressions import MAX_DEPTH, Evaluator
from brfp_radio.io.pipeline.script.flow import Exit, PathEndedError, depends_on
from brfp_radio.io.pipeline.script.memory import Snapshot
from brfp_radio.io.pipeline.script.names import imported
from brfp_radio.io.pipeline.script.operations import FUNCTIONS, METHODS
from brfp_radio.io.pipeline.script.syntax import Unreadable
from brfp_radio.io.pipeline.script.values import (
    Array,
    Lazy,
    Unknown,
    names_in,
    unknown,
)

# For one statement at the top of a script. It lets loops make over a thousand calls of tclean.
MAX_LOOP_STEPS = 400_000


class _NotUnrolledError(Exception):
    """A loop cannot be followed turn by turn. The message is why its results are unknown."""


class Executor(Evaluator):
    """Follows statements, and leaves calls to its subclass.

    Attributes
    ----------
    found : list
        What the calls have recorded. It is cut back when a loop has to be followed again.
    patience : int
        The count of steps after which loops and functions are no longer followed exactly.
    """

    def __init__(self, supplied: Mapping[str, Any], max_steps: int) -> None:
        super().__init__(supplied, max_steps)
        self.found: list[Any] = []
        self.patience = 0

    @abstractmethod
    def run_unseen(self, reason: str) -> None:
        """Allow for code that may set any name."""

    def block(self, body: Sequence[ast.stmt]) -> None:
        for node in body:
            if not self.depth:
                self.patience = min(self.memory.steps + MAX_LOOP_STEPS, self.memory.max_steps // 2)
            self.execute(node)

    def execute(self, node: ast.stmt) -> None:
        self.memory.spend(2)
        self.line = node.lineno
        if self.depth >= MAX_DEPTH:
            self.skip(node, self.failure("the code is too deeply nested"))
            return
        self.depth += 1
        try:
            self._execute(node)
        finally:
            self.depth -= 1

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.names.write(name, value)
            case ast.Subscript(owner, key):
                self.operate(ast.Store, self.value(owner), self.value(key), value)
            case ast.Starred(inner):
                self.assign(inner, value)
            case ast.Tuple(targets) | ast.List(targets):
                for each, item in zip(targets, self._unpacked(value, targets), strict=True):
                    self.assign(each, item)
            case ast.Attribute(owner):
                self.memory.lose(f"is stored on line {self.line}", self.value(owner), value)

    def _execute(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, source):
                is_unpacked = len(targets) == 1 and isinstance(targets[0], ast.Tuple | ast.List)
                result = self.value(source, may_be_lazy=is_unpacked)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, annotation, assigned):
                if assigned:
                    self.assign(target, self.value(assigned))
                # To Python, a log's "Running: tclean(...)" is an annotation.
                self.value(annotation)
            case ast.AugAssign():
                self._augment(node)
            case ast.Delete(targets):
                for target in targets:
                    self._delete(target)
            case ast.If(test, body, orelse):
                if isinstance(truth := self.truth(self.value(test)), Unknown):
                    branches = partial(self.block, body), partial(self.block, orelse)
                    reason = depends_on("condition", node.lineno, truth)
                    self.flow.fork(node.lineno, reason, *branches)
                else:
                    self.block(body if truth else orelse)
            case ast.For() | ast.While():
                self._loop(node)
            case ast.Try() | ast.TryStar():
                self._try(node)
            case ast.With():
                self._with(node)
            case ast.Match():
                self._match(node)
            case ast.Break():
                self.flow.leave("break")
            case ast.Continue():
                self.flow.leave("continue")
            case ast.Return(returned):
                self.flow.leave("return", self.value(returned))
            case ast.Raise(error, cause):
                self.value(error)
                self.value(cause)
                self.flow.leave("raise")
            case ast.Assert(test, message):
                self.value(ast.BoolOp(ast.Or(), [test, message or ast.Constant(None)]))
                self.flow.may_leave("raise")
            case ast.FunctionDef(name) if not node.decorator_list:
                self.names.write(name, self.define(node))
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                reason = f"is defined on line {self.line} in a way that is not followed"
                self.memory.lose(reason, function := self.define(node))
                self.names.run_escaped()
                self.names.write(name, unknown(reason, function))
            case ast.Global(declared):
                self.names.scope.declared |= dict.fromkeys(declared, self.names.scope.outermost)
            case ast.Nonlocal(declared) if outer := self.names.scope.parent:
                self.names.scope.declared |= {name: outer.holder(name) for name in declared}
            case ast.Import() | ast.ImportFrom():
                self._import(node)
            case Unreadable():
                self.skip(node, f"may be changed by line {self.line}, which is not Python")
            case ast.Pass():
                pass
            case _:
                self.skip(node, self.failure("a statement is not followed"))

    def _unpacked(self, value: Any, targets: Sequence[ast.expr]) -> list[Any]:
        items = self.apply(FUNCTIONS["list"], value)
        if isinstance(items, Unknown):
            # Each target is reported by its own name, which is simpler to supply than the whole.
            return [unknown(next(iter(items.why.values())), items)] * len(targets)
        for place, each in enumerate(targets):
            if isinstance(each, ast.Starred) and len(items) >= len(targets) - 1:
                rest = slice(place, place + len(items) - len(targets) + 1)
                items[rest] = [items[rest]]
        if len(items) == len(targets):
            return items
        self.flow.may_leave("raise")
        return [unknown(self.failure("the items do not match the names"), items)] * len(targets)

    def _augment(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Subscript):
            place = self.value(node.target.value), self.value(node.target.slice)
            old = self.operate(ast.Load, *place)
        else:
            old = self.value(node.target)
        other, kind = self.value(node.value, may_be_lazy=type(old) is list), type(node.op)
        if type(old) is list and kind is ast.Add and not isinstance(other, Array):
            new: Any = old
            self.apply(METHODS[list]["extend"], old, other)
        elif type(old) is dict and kind is ast.BitOr:
            new = old
            self.apply(METHODS[dict]["update"], old, other)
        else:
            new = self.operate(kind, old, other)
            if isinstance(old, list | dict | Unknown):
                # Under its other names, the value may have been changed in place.
                self.memory.lose(f"may be changed on line {self.line}", old, other)
        if isinstance(node.target, ast.Subscript):
            self.operate(ast.Store, *place, new)
        else:
            self.assign(node.target, new)

    def _delete(self, target: ast.expr) -> None:
        if isinstance(target, ast.Subscript):
            self.operate(ast.Store, self.value(target.value), self.value(target.slice))
        elif isinstance(target, ast.Tuple | ast.List):
            for each in target.elts:
                self._delete(each)
        else:
            self.flow.may_leave("raise")
            self.assign(target, unknown(f"is deleted on line {self.line}"))

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        reason = f"is imported on line {self.line}"
        module = f"{'.' * node.level}{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for each in node.names:
            self.flow.may_leave("raise")
            if each.name != "*":
                path = each.name if each.asname else each.name.partition(".")[0]
                self.names.write(each.asname or path, imported(module + path, reason))
            elif not module.startswith(("casatasks.", "casatools.")):
                self.run_unseen(f"may be set by the import on line {self.line}")
            if module + each.name == "__future__.division":
                self.in_python2.pop(ast.Div, None)

    def _loop(self, node: ast.For | ast.While) -> None:
        """Follow a loop turn by turn, or failing that, for any number of turns."""
        items = self.value(node.iter, may_be_lazy=True) if isinstance(node, ast.For) else None
        start, n_exits, n_found = self.memory.snapshot(), len(self.flow.exits), len(self.found)
        reason = depends_on("loop", node.lineno)

        def follow() -> None:
            nonlocal reason
            try:
                for item in self._turns(node, items, n_exits):
                    self._turn(node, item, reason)
            except _NotUnrolledError as error:
                reason = str(error)
                del self.flow.exits[n_exits:]
                self.flow.resume([start])
                self._any_turns(node, unknown(reason, items), reason, n_found)

        ends = self.flow.attempt(follow)
        breaks = self.flow.states("break", n_exits)
        if ends and node.orelse:
            ends = self.flow.attempt(partial(self.block, node.orelse))
        self.flow.resume(breaks + ends, reason)

    def _turns(self, node: ast.For | ast.While, items: Any, n_exits: int) -> Iterator[Any]:
        """Yield each turn's item, for as long as it is known that there is another turn."""
        sources = items.sources if isinstance(items, Lazy) else [items]
        iterator, end = None, object()
        while True:
            self.line = node.lineno
            if self.memory.steps > self.patience:
                raise _NotUnrolledError(depends_on("loop", self.line) + ", which is too long")
            if isinstance(node, ast.While):
                # After a `break` that may or may not be taken, the turns might never end.
                if any(each.kind != "raise" for each in self.flow.exits[n_exits:]):
                    raise _NotUnrolledError(depends_on("loop", self.line))
                sources = [truth := self.truth(self.value(node.test))]
            for each in map(self.memory.seen, sources):
                if isinstance(each, Unknown):
                    raise _NotUnrolledError(depends_on("loop", node.lineno, each))
            if isinstance(node, ast.While):
                item = None if truth else end
            else:
                try:
                    iterator = iterator or iter(items.items if isinstance(items, Lazy) else items)
                    item = next(iterator, end)
                except (TypeError, ValueError, RuntimeError) as error:
                    raise _NotUnrolledError(self.failure(error)) from None
            if item is end:
                return
            yield item

    def _turn(self, node: ast.For | ast.While, item: Any, reason: str) -> None:
        if isinstance(node, ast.For):
            self.assign(node.target, item)
        self.flow.rejoin(partial(self.block, node.body), "continue", reason)

    def _any_turns(
        self, node: ast.For | ast.While, item: Unknown, reason: str, n_found: int
    ) -> None:
        """Add turns until another would make nothing more unknown."""
        outline = None
        while True:
            self.line = node.lineno
            self.names.run_escaped()
            if outline == (outline := self.memory.outline(self.names.scope)):
                break
            del self.found[n_found:]
            self.flow.may_leave("raise")
            self.flow.fork(
                node.lineno, reason, partial(self._any_turn, node, item, reason), _nothing
            )
        if isinstance(node, ast.While) and self.truth(self.value(node.test)) is True:
            raise PathEndedError

    def _any_turn(self, node: ast.For | ast.While, item: Unknown, reason: str) -> None:
        if isinstance(node, ast.While):
            self.value(node.test)
        self._turn(node, item, reason)

    def _try(self, node: ast.Try | ast.TryStar) -> None:
        flow, since, reason = self.flow, len(self.flow.exits), depends_on("try", node.lineno)
        flow.n_tries += 1 + bool(node.finalbody)
        ends = flow.attempt(partial(self.block, node.body))
        flow.n_tries -= 1
        raised = flow.take("raise", since)
        if ends:
            ends = flow.attempt(partial(self.block, node.orelse))
        if raised and node.handlers:
            flow.resume([each.state for each in raised], reason)
            handlers = [partial(self._handle, each) for each in node.handlers]
            ends += flow.attempt(partial(flow.fork, node.lineno, reason, *handlers))
        # It is not worked out which errors the handlers catch, so any may go further.
        flow.exits += raised if flow.n_tries else []
        flow.n_tries -= bool(node.finalbody)
        if node.finalbody:
            self._finish_exits(since, partial(self.block, node.finalbody), reason)
        flow.resume(ends, reason)
        self.block(node.finalbody)

    def _handle(self, handler: ast.ExceptHandler) -> None:
        if handler.name:
            self.names.write(handler.name, unknown("is an error"))
        self.block(handler.body)

    def _finish_exits(self, since: int, action: Callable[[], None], reason: str) -> None:
        """Take the paths that leave a `try` through its `finally`."""
        kinds = dict.fromkeys(each.kind for each in self.flow.exits[since:])
        for exits in [self.flow.take(kind, since) for kind in kinds]:
            self.flow.resume([each.state for each in exits], reason)
            ends: list[Snapshot] = self.flow.attempt(action)
            self.flow.exits += [Exit(x.kind, state, x.value) for state in ends for x in exits]

    def _with(self, node: ast.With) -> None:
        for item in node.items:
            manager = self.value(item.context_expr)
            if item.optional_vars:
                self.assign(item.optional_vars, unknown(f"is set on line {self.line}", manager))
        if any("suppress" in ast.dump(each.context_expr) for each in node.items):
            handler = ast.ExceptHandler(None, None, [])
            self._try(ast.copy_location(ast.Try(node.body, [handler], [], []), node))
        else:
            self.block(node.body)
        self.names.run_escaped()

    def _match(self, node: ast.Match) -> None:
        reason = depends_on("match", node.lineno)
        subject = unknown(reason, self.value(node.subject))
        for case in node.cases:
            for name in names_in(case.pattern):
                self.names.write(name, subject)
            if case.guard:
                self.skip(case.guard, reason)
        cases = [partial(self.block, each.body) for each in node.cases]
        self.flow.fork(node.lineno, reason, *cases, _nothing)


def _nothing() -> None:
    """Stand for the path on which a block is not entered."""
