"""How the threads that `scipy.fft.set_workers` allows are put to use.

NumPy and SciPy each bring a BLAS whose idle threads spin. On small matrices the two then hold each
other up, and two threads take twice as long as one. So a run keeps BLAS to one thread, and lends it
the others only for large matrices.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from scipy import fft
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Factoring a matrix of this order takes a good part of a second.
LARGE_ORDER = 3000
# The interpreter's lock leaves little to gain from more threads.
MOST_THREADS = 6
# Threads take longer to start on a smaller transform than they save.
LARGE_TRANSFORM = 2**17


def blas_for(order: int) -> AbstractContextManager[Any]:
    """Lend BLAS the threads within a block, if its matrices have so many rows."""
    count = fft.get_workers()
    return _blas().limit(limits=count) if count > 1 and order >= LARGE_ORDER else nullcontext()


def threads_for(size: int) -> int:
    """How many should share a Fourier transform of so many values."""
    return fft.get_workers() if size >= LARGE_TRANSFORM else 1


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
            if len(ahead) > count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


@contextmanager
def meanwhile(jobs: Iterable[Callable[[], object]], threads: int) -> Iterator[None]:
    """Do the jobs in turn during the block, if `threads` allow a second; or else before it.

    If the block fails, those that have not begun are dropped.
    """
    if threads == 1:
        for job in jobs:
            job()
        yield
        return
    thread = ThreadPoolExecutor(1)
    try:
        begun = [thread.submit(copy_context().run, job) for job in jobs]
        yield
        for each in begun:
            each.result()
    finally:
        thread.shutdown(cancel_futures=True)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
