"""How the threads that `scipy.fft.set_workers` allows are put to use.

NumPy and SciPy each bring a BLAS whose idle threads spin. On small matrices the two then hold each
other up, and two threads take twice as long as one. So a run keeps BLAS to one thread, and lends it
the others only for large matrices.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import chain, islice, takewhile
from threading import Event
from typing import Any, TypeVar

from scipy import fft
from threadpoolctl import ThreadpoolController

from brfp_radio.progress import shown_by

Item = TypeVar("Item")
Result = TypeVar("Result")

# Factoring a matrix of this order takes a good part of a second.
LARGE_ORDER = 3000
# The interpreter's lock leaves little to gain from more threads.
MOST_THREADS = 6
# Threads take longer to start on a smaller transform than they save.
LARGE_TRANSFORM = 2**17

_aside: ContextVar[Future[None] | None] = ContextVar("aside", default=None)


def blas_for(order: int) -> AbstractContextManager[Any]:
    """Lend BLAS the threads within a block, if its matrices have so many rows."""
    count = _free()
    return _blas().limit(limits=count) if count > 1 and order >= LARGE_ORDER else nullcontext()


def threads_for(size: int) -> int:
    """How many should share a Fourier transform of so many values."""
    return _free() if size >= LARGE_TRANSFORM else 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with a few results made ahead. They come in order, so their sum is reproducible."""
    count, rest = min(fft.get_workers(), MOST_THREADS), iter(items)
    first = list(islice(rest, min(count, 2)))
    items = chain(first, rest)
    # A lone item keeps the threads for its own use.
    if len(first) < 2:
        yield from map(function, items)
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(copy_context().run, function, item))
            # One waits in the queue, unless that would take up a thread that is lent.
            while len(ahead) >= (count - 1 if _taken() else count + 1):
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


@contextmanager
def meanwhile(jobs: Iterable[Callable[[], object]], threads: int | None = None) -> Iterator[None]:
    """Do the jobs in turn during the block, which spares them a thread; or before it, if it can't.

    If the block fails, they end at the next step that they `track`.
    """
    if (threads or fft.get_workers()) == 1:
        for job in jobs:
            job()
        yield
        return
    is_over = Event()

    def until_failure(steps: Iterable[Any], *_: object) -> Iterator[Any]:
        return takewhile(lambda _: not is_over.is_set(), steps)

    def work() -> None:
        with shown_by(until_failure):
            for job in until_failure(jobs):
                job()

    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(copy_context().run, work)
        token = _aside.set(done)
        try:
            yield
            done.result()
        finally:
            is_over.set()
            _aside.reset(token)


def _taken() -> int:
    """The threads that `meanwhile` has at work."""
    return int((aside := _aside.get()) is not None and not aside.done())


def _free() -> int:
    return max(fft.get_workers() - _taken(), 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
