"""Make the items of an iterator in another thread, while the caller works on earlier ones."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

T = TypeVar("T")
_END: Any = object()


def read_ahead(items: Iterable[T], depth: int) -> Generator[T, None, None]:
    """The same items, and the same error if there is one; at most `depth` are made in advance.

    Closing this generator closes `items`, so that no file stays open after an interruption.
    """
    iterator, context = iter(items), copy_context()

    def make() -> T:
        return context.run(lambda: next(iterator, _END))

    with ThreadPoolExecutor(1, thread_name_prefix="brfp-read") as thread:
        coming = deque(thread.submit(make) for _ in range(depth))
        try:
            while (item := coming.popleft().result()) is not _END:
                coming.append(thread.submit(make))
                yield item
        finally:
            for future in coming:
                future.cancel()
            if isinstance(iterator, Generator):
                thread.submit(context.run, iterator.close)
