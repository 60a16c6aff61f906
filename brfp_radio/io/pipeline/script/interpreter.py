"""Follows a script from top to bottom, into its own functions, and records its calls of tclean."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, TypeGuard

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.script import outside
from brfp_radio.io.pipeline.script.expressions import Arguments
from brfp_radio.io.pipeline.script.flow import PathEndedError
from brfp_radio.io.pipeline.script.memory import TooManyStepsError, either
from brfp_radio.io.pipeline.script.operations import IN_PYTHON2, plain
from brfp_radio.io.pipeline.script.statements import Executor
from brfp_radio.io.pipeline.script.syntax import BrokenCall, Script, Unreadable, parse
from brfp_radio.io.pipeline.script.values import (
    Definition,
    Function,
    Scope,
    Unknown,
    UnknownError,
    names_in,
    unknown,
)

# These take a few seconds. A long file is allowed more, since reading it is work too.
MAX_STEPS = 4_000_000
STEPS_PER_CHARACTER = 2


@dataclass(frozen=True, kw_only=True)
class Call:
    """A call of tclean.

    Attributes
    ----------
    keywords : dict
        The arguments whose values are known.
    unknown : dict
        For each other argument, the names that would supply it, and why each is not known.
    problem : str
        Why the call cannot be repeated, whatever is supplied.
    conditions : tuple
        The line and the branch of each undecided condition around it.
    is_reached : bool
        False if the script certainly never gets to it.
    """

    line: int
    positional: tuple[Any, ...] = ()
    keywords: dict[str, Any] = field(default_factory=dict)
    unknown: dict[str, dict[str, str]] = field(default_factory=dict)
    problem: str = ""
    conditions: tuple[tuple[int, int], ...] = ()
    is_reached: bool = True

    @property
    def imagename(self) -> str:
        """The image's name, which is empty if it is not known."""
        name = self.keywords.get("imagename", "")
        name = name[0] if isinstance(name, list | tuple) and len(name) == 1 else name
        return str(name) if isinstance(name, str | int) else ""


def interpret(text: str, supplied: Mapping[str, Any]) -> tuple[list[Call], set[str]]:
    """Return the calls in the order of their making, and the supplied names that were needed."""
    script, max_steps = parse(text), MAX_STEPS + STEPS_PER_CHARACTER * len(text)
    with suppress(TooManyStepsError, RecursionError):
        interpreter = _Interpreter(script, supplied, max_steps)
        return interpreter.calls(), interpreter.names.used
    with suppress(TooManyStepsError, RecursionError):
        interpreter = _Interpreter(script, supplied, max_steps)
        return interpreter.calls_alone(), interpreter.names.used
    raise InputError("its calls take too many steps to work out; write their values into it")


class _Interpreter(Executor):
    def __init__(self, script: Script, supplied: Mapping[str, Any], max_steps: int) -> None:
        super().__init__(supplied, max_steps)
        self.body = script.body
        self.in_python2 = dict(IN_PYTHON2) if script.is_python2 else {}
        self.written: list[ast.Call] = []
        # A lambda has no name by which anything could call it afterwards.
        self.mentioned = {"lambda"}
        for node in ast.walk(ast.Module(self.body, [])):
            if isinstance(node, ast.Name):
                self.mentioned.add(node.id)
            elif _is_tclean(node):
                self.written.append(node)
        self.reached: set[ast.Call] = set()
        self.defined: dict[Definition, Function] = {}
        self.running: list[Definition] = []

    def calls(self) -> list[Call]:
        with suppress(PathEndedError):
            self.block(self.body)
        made, self.found = self.found, []
        self._follow_unseen_calls()
        unreached = [each for each in self.written if each not in self.reached]
        # Calls that might be made come first, so that they do not replace those that are.
        return [*(Call(line=x.lineno, is_reached=False) for x in unreached), *self.found, *made]

    def calls_alone(self) -> list[Call]:
        """Return the calls as they are written, with none of the statements around them."""
        self.run_unseen("is set in a script that takes too many steps to follow")
        self.patience = self.memory.max_steps
        for node in sorted(self.written, key=lambda each: each.lineno):
            self.line = node.lineno
            self.flow.attempt(partial(self.value, node))
        return self.found

    def define(self, node: Definition) -> Function:
        function = self.defined[node] = Function(node, self.names.scope)
        if not isinstance(node, ast.ClassDef):
            given = node.args
            by_position = reversed([*given.posonlyargs, *given.args])
            defaults = [
                *reversed([*zip(by_position, reversed(given.defaults), strict=False)]),
                *zip(given.kwonlyargs, given.kw_defaults, strict=True),
            ]
            function.defaults = {each.arg: self.value(x) for each, x in defaults if x}
        scope: Scope | None = self.names.scope
        while scope:
            scope.is_captured, scope = True, scope.parent
        return function

    def call(self, node: ast.Call, callee: Any, arguments: Arguments) -> Any:
        path, n_found = callee.path if isinstance(callee, Unknown) else "", len(self.found)
        result = unknown(f"comes from a call of {_name_of(node)} on line {self.line}")
        if isinstance(callee, Function) and (local := self._bound(callee, arguments)) is not None:
            result = self._run(callee, local)
            # A script may define a tclean of its own around CASA's.
            if not _is_tclean(node) or len(self.found) > n_found:
                self.reached.add(node)
                return result
        if _is_tclean(node) or path.rpartition(".")[2] == "tclean":
            self._record(node, arguments)
        elif path in outside.EXITS:
            self.flow.leave("raise")
        elif path in outside.GIVES_NAMES:
            scopes = self.names.scope, self.names.scope.outermost
            return unknown(result.why[""], *(each.names for each in scopes))
        elif path in outside.RUNS_CODE:
            self.run_unseen(f"may be set by the code that line {self.line} runs")
        elif path in outside.SETS_PARAMETERS:
            parameters = {x.arg for each in self.written for x in each.keywords if x.arg}
            self.names.forget(parameters, f"may be reset by {path} on line {self.line}")
        elif not outside.only_reads(path):
            reason = f"may be changed by {_name_of(node)} on line {self.line}"
            self.memory.lose(reason, callee, *arguments.values)
        self.names.run_escaped()
        return result

    def skip(self, node: ast.AST, reason: str) -> None:
        names = node.names if isinstance(node, Unreadable) else names_in(node)
        self.flow.may_leave("raise")
        self.names.forget(sorted(names), reason)
        if names & {"exec", "execfile"}:
            self.run_unseen(reason)
        self.names.run_escaped()
        for kind in ("break", "continue", "return"):
            if kind in names or not isinstance(node, Unreadable | ast.expr):
                self.flow.may_leave(kind, unknown(reason))
        self.flow.may_leave("raise")
        if isinstance(node, Unreadable):
            for each in node.calls:
                self.line = each.lineno
                self.value(each)
        else:
            for inner in ast.walk(node):
                if _is_tclean(inner):
                    self.reached.add(inner)
                    self.found.append(Call(line=inner.lineno, problem=f"it {reason}"))

    def run_unseen(self, reason: str) -> None:
        self.names.forget_all(reason)
        self.flow.unsure = None

    def _bound(self, function: Function, arguments: Arguments) -> dict[str, Any] | None:
        """Return the values of a function's parameters, or None if the call is not followed."""
        node, given = function.node, dict(arguments.keywords)
        if (
            not isinstance(node, ast.FunctionDef)
            or function.is_generator
            or arguments.unpacked
            or arguments.has_repeats
            or node in self.running
            or self.memory.steps > self.patience
        ):
            return None
        by_position = [each.arg for each in (*node.args.posonlyargs, *node.args.args)]
        local = dict(zip(by_position, arguments.positional, strict=False))
        surplus = tuple(arguments.positional[len(by_position) :])
        for each in (*node.args.args, *node.args.kwonlyargs):
            if each.arg in given and each.arg not in local:
                local[each.arg] = given.pop(each.arg)
        for rest, value in ((node.args.vararg, surplus), (node.args.kwarg, given)):
            if rest:
                local[rest.arg] = value
            elif value:
                return None
        local = function.defaults | local
        return local if len(local) == len(function.parameters) else None

    def _run(self, function: Function, local: dict[str, Any]) -> Any:
        node = function.node
        reason = f"depends on which way {node.name} returns, from line {node.lineno}"
        body = [*node.body, ast.copy_location(ast.Return(None), node)]
        self.running.append(node)
        try:
            with self.inside(Scope(function.scope)):
                for name, value in local.items():
                    self.names.write(name, value)
                exits = self.flow.rejoin(partial(self.block, body), "return", reason)
        finally:
            self.running.pop()
        return either([each.value for each in exits], reason)

    def _follow_unseen_calls(self) -> None:
        """Follow the functions that the script never mentions, or leaves to other code to call."""
        done = self._far_from_tclean()
        while function := self._next_unseen(done):
            node, n_defined, state = function.node, len(self.defined), self.memory.snapshot()
            done.add(node)
            reason = f"depends on how the definition on line {node.lineno} is called"
            if has_escaped := function in self.memory.escaped:
                # It may be called at any time, so the names outside it have no one value.
                self.names.forget(sorted(function.mentioned), reason, function.scope)
            local = dict.fromkeys(function.parameters, unknown(reason))
            self.flow.attempt(partial(self._run, function, local))
            self.flow.resume([state])
            if has_escaped:
                self.memory.lose(reason, *list(self.defined.values())[n_defined:])

    def _far_from_tclean(self) -> set[Definition]:
        """Return the definitions that neither call tclean nor mention one that leads to it."""
        near = {"tclean"}
        far = {
            node: {_name_of(x) for x in ast.walk(node) if isinstance(x, ast.Call)} | names_in(node)
            for node in self.defined
        }
        while nearer := {node for node, names in far.items() if names & near}:
            self.memory.spend(len(far))
            near = {node.name for node in nearer}
            far = {node: names for node, names in far.items() if node not in nearer}
        return set(far)

    def _next_unseen(self, done: set[Definition]) -> Function | None:
        self.memory.spend(len(self.defined) // 4)
        escaped = {each.node: each for each in self.memory.escaped}
        unmentioned = (
            each
            for node, each in self.defined.items()
            if node.name not in self.mentioned and node not in escaped
        )
        return next((x for x in chain(unmentioned, escaped.values()) if x.node not in done), None)

    def _record(self, node: ast.Call, arguments: Arguments) -> None:
        self.reached.add(node)
        call = Call(line=node.lineno, conditions=self.flow.conditions)
        numbered = {f"argument {n}": each for n, each in enumerate(arguments.positional, 1)}
        unpacked = [("* or **", each) for each in arguments.unpacked]
        for name, value in (*numbered.items(), *arguments.keywords.items(), *unpacked):
            try:
                why = {k: v for each in self.memory.doubts(value) for k, v in each.why.items()}
            except UnknownError as error:
                why = {"": self.failure(error)}
            # What has no name of its own goes by the argument's.
            if "" in why and name in self.names.supplied:
                why, value = {}, self.names.supply(name)
            if why:
                call.unknown[name] = {name: why[""]} if "" in why else why
            else:
                call.keywords[name] = plain(value)
        call = replace(call, positional=tuple(call.keywords.pop(x, None) for x in numbered))
        if isinstance(node, BrokenCall):
            call = replace(call, problem="it is not complete, valid Python")
        elif arguments.has_repeats:
            call = replace(call, problem="it gives an argument twice")
        self.found.append(call)


def _name_of(node: ast.Call) -> str:
    match node.func:
        case ast.Name(name) | ast.Attribute(attr=name):
            return name
    return "a function"


def _is_tclean(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and _name_of(node) == "tclean"
