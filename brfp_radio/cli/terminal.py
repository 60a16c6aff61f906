"""What the user sees: messages and progress on standard error, results on standard output."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from brfp_radio import progress

Command = TypeVar("Command", bound=click.Command)

_package_logger = logging.getLogger("brfp_radio")
_LABELS = {logging.WARNING: ("warning: ", "yellow"), logging.ERROR: ("error: ", "red")}


def is_quiet() -> bool:
    """Whether --quiet was given: a command then prints no closing summary."""
    return _package_logger.level >= logging.WARNING


def is_verbose() -> bool:
    return _package_logger.level == logging.DEBUG


def verbosity_options(command: Command) -> Command:
    """Add --quiet and --verbose."""

    def set_level(ctx: click.Context, option: click.Parameter, given: bool) -> None:
        if given:
            _package_logger.setLevel(logging.WARNING if option.name == "quiet" else logging.DEBUG)

    for flags, text in [
        (["-q", "--quiet"], "Show only warnings and errors."),
        (["-v", "--verbose"], "Show each step, and a traceback on failure."),
    ]:
        command.params.append(
            click.Option(flags, is_flag=True, expose_value=False, callback=set_level, help=text)
        )
    return command


@contextmanager
def attached() -> Iterator[None]:
    """Show the library's messages, and on a terminal its progress, within the block."""
    handler, level = _MessageHandler(), _package_logger.level
    _package_logger.addHandler(handler)
    _package_logger.setLevel(logging.INFO)
    bars = _Bars()
    try:
        with progress.shown_by(bars.track if sys.stderr.isatty() else None):
            yield
    finally:
        bars.close()
        _package_logger.removeHandler(handler)
        _package_logger.setLevel(level)


def forget_warnings() -> None:
    """Let those that were shown for one image be shown for the next."""
    for handler in _package_logger.handlers:
        if isinstance(handler, _MessageHandler):
            handler.warned.clear()


def printable(text: str) -> str:
    """`text` without control characters, so that a name in a file cannot drive the terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


class _MessageHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        # A warning that holds for every channel is shown once.
        if record.levelno == logging.WARNING:
            if record.getMessage() in self.warned:
                return
            self.warned.add(record.getMessage())
        label, colour = _LABELS.get(record.levelno, ("", None))
        if label and sys.stderr.isatty():
            label = click.style(label, fg=colour, bold=True)
        # sys.stderr is looked up each time: while a bar shows, it is rich's stand-in.
        print(label + printable(self.format(record)), file=sys.stderr)


class _Bars:
    """One line for each loop under way; they vanish when done."""

    def __init__(self) -> None:
        self._live: Any = None

    def track(self, steps: Iterable[Any], description: str, total: int | None) -> Iterator[Any]:
        if is_quiet():
            yield from steps
            return
        if total is None and hasattr(steps, "__len__"):
            total = steps.__len__()
        live = self._live = self._live or _start_progress()
        task = live.add_task(description, total=total)
        try:
            for step in steps:
                yield step
                live.advance(task)
        finally:
            live.remove_task(task)
            if not live.tasks:
                self.close()

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


def _start_progress() -> Any:
    from rich import console, progress

    live = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    live.start()
    return live
