"""Progress of long steps. The library only reports it; a front end chooses to show it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Display = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(steps: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Pass `steps` through, showing how many are done if a display is listening."""
    display = _display.get()
    return steps if display is None else display(steps, description, total)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    """Send progress to `display` within the block; None hides it."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
