"""The paths through a script: where they part, where they end, and where they meet again."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple, NoReturn

from brfp_radio.io.pipeline.script.memory import Memory, Snapshot
from brfp_radio.io.pipeline.script.values import Unknown

Kind = Literal["break", "continue", "return", "raise"]


class PathEndedError(Exception):
    """No path goes on to the next statement."""


class Exit(NamedTuple):
    """A path that has left its block, and waits for the loop, call or `try` that takes it."""

    kind: Kind
    state: Snapshot
    value: Any = None


class Flow:
    """Follows the paths one after another, in one memory.

    Attributes
    ----------
    unsure : collection of str, or None
        The names that may have been set before the script began, or None if any may have been.
    conditions : tuple
        The line and the branch of each undecided condition around the present statement.
    """

    def __init__(self, memory: Memory, unsure: Collection[str] | None) -> None:
        self.memory, self.unsure = memory, unsure
        self.exits: list[Exit] = []
        self.conditions: tuple[tuple[int, int], ...] = ()
        self.n_tries = 0

    def may_leave(self, kind: Kind, value: Any = None) -> None:
        if kind != "raise" or self.n_tries:
            self.exits.append(Exit(kind, self.memory.snapshot(), value))

    def leave(self, kind: Kind, value: Any = None) -> NoReturn:
        self.may_leave(kind, value)
        raise PathEndedError

    def take(self, kind: Kind, since: int) -> list[Exit]:
        """Remove and return the exits of one kind, from the time when there were `since` exits."""
        recent = self.exits[since:]
        self.exits[since:] = [each for each in recent if each.kind != kind]
        return [each for each in recent if each.kind == kind]

    def states(self, kind: Kind, since: int) -> list[Snapshot]:
        return [each.state for each in self.take(kind, since)]

    def attempt(self, action: Callable[[], object]) -> list[Snapshot]:
        """Return the state after an action, or nothing if no path gets to its end."""
        with suppress(PathEndedError):
            action()
            return [self.memory.snapshot()]
        return []

    def resume(self, states: Sequence[Snapshot], reason: str = "") -> None:
        """Go on from wherever these paths have got to. The reason explains what then is unknown."""
        if not states:
            raise PathEndedError
        self.memory.merge(list({id(each): each for each in states}.values()), reason, self.unsure)

    def rejoin(self, action: Callable[[], object], kind: Kind, reason: str) -> list[Exit]:
        """Do an action, and go on both from its end and from its exits of one kind."""
        since, has_ended = len(self.exits), False
        try:
            action()
        except PathEndedError:
            has_ended = True
        if (exits := self.take(kind, since)) or has_ended:
            ends = [] if has_ended else [self.memory.snapshot()]
            self.resume([*(each.state for each in exits), *ends], reason)
        return exits

    def fork(self, line: int, reason: str, *branches: Callable[[], object]) -> None:
        """Follow each branch from the present state, since it is not known which is taken."""
        start, outer, ends = self.memory.snapshot(), self.conditions, []
        for number, branch in enumerate(branches):
            self.resume([start])
            self.conditions = (*outer, (line, number))
            ends += self.attempt(branch)
        self.conditions = outer
        self.resume(ends, reason)


def depends_on(what: str, line: int, doubt: Unknown | None = None) -> str:
    """Return why a value is unknown, as in "depends on the loop on line 5, which needs files"."""
    needed = ", ".join(filter(None, doubt.why)) if doubt else ""
    return f"depends on the {what} on line {line}" + (f", which needs {needed}" if needed else "")
