"""The script's names: reading them, setting them, and giving them up to code that is not seen."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from brfp_radio.io.pipeline.script import outside
from brfp_radio.io.pipeline.script.memory import Memory
from brfp_radio.io.pipeline.script.operations import CONSTANTS
from brfp_radio.io.pipeline.script.values import Function, Scope, Unknown, UnknownError, unknown


class Names:
    """The names in the present `scope`. The user has `supplied` values for some unknown ones."""

    def __init__(self, memory: Memory, supplied: Mapping[str, Any]) -> None:
        self.memory, self.supplied = memory, supplied
        self.scope = Scope()
        self.used: set[str] = set()
        self.unset_reason = "is never set"
        self._users: dict[str, list[Function]] = {}
        self._n_escaped = 0

    def read(self, name: str) -> Any:
        holder = self.scope.holder(name)
        if name in holder.names:
            value = self.memory.seen(holder.names[name])
        else:
            value = imported(name, self.unset_reason)
        if isinstance(lost := self.memory.seen(holder.names), Unknown) and not _is_import(value):
            value = unknown(lost.why[""], value)
        if name in self.supplied and not self._is_known(value):
            self.memory.lose(f"may be the same object as {name}", value)
            self.memory.bind(holder, name, value := self.supply(name))
        if isinstance(value, Unknown) and "" in value.why:
            return Unknown({name: value.why[""]}, value.holds, value.path)
        return value

    def supply(self, name: str) -> Any:
        self.used.add(name)
        return copy.deepcopy(self.supplied[name])

    def write(self, name: str, value: Any, scope: Scope | None = None) -> None:
        scope = scope or self.scope
        self.memory.bind(scope.declared.get(name, scope), name, value)

    def forget(self, names: Iterable[str], reason: str, scope: Scope | None = None) -> None:
        """Give up these names and their values. Modules and builtins are taken to be left alone."""
        for name in names:
            self.memory.spend(1)
            holder = (scope or self.scope).holder(name)
            if name not in holder.names:
                self.memory.bind(holder, name, imported(name, reason))
            elif not _is_import(value := holder.names[name]):
                self.memory.lose(reason, value)
                self.memory.bind(holder, name, unknown(reason))

    def forget_all(self, reason: str) -> None:
        self.unset_reason = reason
        self.forget([*self.scope.names, *self.scope.outermost.names], reason)

    def run_escaped(self) -> None:
        """Allow for a call of each function that is in the hands of unseen code."""
        memory = self.memory
        while memory.rebound or self._n_escaped < len(memory.escaped):
            for function in list(memory.escaped)[self._n_escaped :]:
                self._n_escaped += 1
                memory.rebound |= function.mentioned | function.rebound
                for name in function.mentioned | function.rebound:
                    self._users.setdefault(name, []).append(function)
                if function.mentioned & (outside.RUNS_CODE | {"globals"}):
                    memory.lose(_changed_by(function), function.scope.outermost.names)
            # What they could reach before has been given up already.
            names, memory.rebound = memory.rebound, set()
            for name in sorted(names & self._users.keys()):
                for function in self._users[name]:
                    if name in function.rebound:
                        self.forget([name], _changed_by(function), function.scope)
                    memory.spend(1)
                    memory.lose(_changed_by(function), function.scope.holder(name).names.get(name))
            memory.rebound.clear()

    def _is_known(self, value: Any) -> bool:
        try:
            return not self.memory.doubts(value)
        except UnknownError:
            return False


def imported(path: str, reason: str) -> Any:
    """Return the value of a name from outside the script, which is known only for a few."""
    path = outside.canonical(path)
    return CONSTANTS.get(path, Unknown({"": reason}, path=path))


def _changed_by(function: Function) -> str:
    return f"may be changed by the definition on line {function.node.lineno}"


def _is_import(value: Any) -> bool:
    return isinstance(value, Unknown) and bool(value.path)
