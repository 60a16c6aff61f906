"""Tasks in plain processes on this machine, which is how a cube uses its cores without Dask.

Threads would hold each other up in the interpreter. loky's processes, unlike the standard
library's, do not import the user's script again, so it needs no `if __name__ == "__main__"`.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from multiprocessing import resource_tracker
from pathlib import Path

from loky import ProcessPoolExecutor

from brfp_radio.runtime.workers import TASKS_PER_THREAD, Item, Result, Serial, WorkerCall, Workers
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

PARENT_POLL_SECONDS = 0.5


class Processes:
    """A pool's tasks. A lone task runs here instead, since nothing could run beside it."""

    def __init__(self, pool: Executor, count: int, threads: int) -> None:
        self._pool, self.count, self._threads = pool, count, threads

    def needing(self, *paths: Path) -> "Processes":
        return self

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        if len(items := list(items)) == 1:
            yield from Serial().map(function, items)
            return
        remaining = iter(items)
        pending: dict[Future[Result], Item] = {}
        try:
            while True:
                for item in islice(remaining, TASKS_PER_THREAD * self.count - len(pending)):
                    pending[self._pool.submit(WorkerCall(function, item, self._threads))] = item
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        except BrokenExecutor as error:
            raise RuntimeError(
                f"a process was ended, perhaps for lack of memory; {advice('process_killed')}"
            ) from error


@contextmanager
def processes(count: int, threads: int, preload: str) -> Iterator[Workers]:
    """`count` processes of `threads` threads, or none where that is one or they cannot be made.

    Each imports the module `preload` at once, while the caller goes on.
    """
    pool = _pool(count, threads, preload) if count > 1 else None
    if pool is None:
        yield Serial()
        return
    try:
        # Starting the tracker unmasks Ctrl-C, so it must not be left to the first process.
        resource_tracker.ensure_running()
        # The first task starts them all. They inherit the mask, so Ctrl-C reaches only the caller.
        unmasked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            pool.submit(os.getpid)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, unmasked)
        yield Processes(pool, count, threads)
    finally:
        pool.shutdown(kill_workers=True)


def _pool(count: int, threads: int, preload: str) -> ProcessPoolExecutor | None:
    if multiprocessing.current_process().daemon:
        logger.debug("Using one process: this one is itself a pool's, and may start no others")
        return None
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    try:
        return ProcessPoolExecutor(
            count, initializer=_start, initargs=(os.getpid(), preload), env=limits
        )
    except (OSError, NotImplementedError) as error:
        logger.info("Using one process, as this system cannot join several: %s", error)
        return None


def _start(parent: int, preload: str) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    import_module(preload)
