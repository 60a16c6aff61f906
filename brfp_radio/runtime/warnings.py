"""A run's warnings, gathered for its summary or held back to be summed up."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The blocks that this code is within. The threads that a block starts inherit them.
_blocks: ContextVar[tuple[object, ...]] = ContextVar("blocks", default=())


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
    """Keep the block's notices and warnings from being shown, for the caller to sum up.

    Yields the warnings, each under the template that it was made from.
    """
    warnings: dict[str, str] = {}
    block, package = object(), logging.getLogger("brfp_radio")

    def passes(record: logging.LogRecord) -> bool:
        is_ours = block in _blocks.get() and record.name.startswith(package.name)
        if is_ours and record.levelno >= logging.WARNING:
            warnings[str(record.msg)] = record.getMessage()
        return not is_ours or record.levelno < logging.INFO

    listener = _Collector()
    package.addHandler(listener)
    handlers = [*package.handlers, *logging.getLogger().handlers]
    for handler in handlers:
        handler.addFilter(passes)
    token = _blocks.set((*_blocks.get(), block))
    try:
        yield warnings
    finally:
        _blocks.reset(token)
        for handler in handlers:
            handler.removeFilter(passes)
        package.removeHandler(listener)
