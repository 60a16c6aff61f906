"""What is noted about a run as it goes: its warnings and its timings."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)


class Timings:
    """Seconds of wall-clock time, by step."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._seconds: dict[str, float] = {}

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        elapsed = time.perf_counter() - start
        self._seconds[name] = self._seconds.get(name, 0.0) + elapsed
        logger.debug("%s: %.2f s", name, elapsed)

    def so_far(self) -> dict[str, float]:
        seconds = self._seconds | {"total": time.perf_counter() - self._start}
        return {name: round(value, 3) for name, value in seconds.items()}


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self.messages:
            self.messages.append(record.getMessage())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that gathers the package's warnings within the block, each once."""
    package, collector = logging.getLogger("brfp_radio"), _Collector()
    package.addHandler(collector)
    try:
        yield collector.messages
    finally:
        package.removeHandler(collector)


@contextmanager
def withheld_warnings() -> Iterator[dict[str, str]]:
    """Keep this thread's notices and warnings from being shown, for the caller to sum up.

    Yields the warnings, each under the template that it was made from.
    """
    warnings: dict[str, str] = {}
    thread, package = threading.get_ident(), logging.getLogger("brfp_radio")

    def passes(record: logging.LogRecord) -> bool:
        is_ours = record.thread == thread and record.name.startswith(package.name)
        if is_ours and record.levelno >= logging.WARNING:
            warnings[str(record.msg)] = record.getMessage()
        return not is_ours or record.levelno < logging.INFO

    listener = _Collector()
    package.addHandler(listener)
    handlers = [*package.handlers, *logging.getLogger().handlers]
    for handler in handlers:
        handler.addFilter(passes)
    try:
        yield warnings
    finally:
        for handler in handlers:
            handler.removeFilter(passes)
        package.removeHandler(listener)
