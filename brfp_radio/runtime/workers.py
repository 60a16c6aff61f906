"""Where tasks run: in this process, or on the workers of a dask.distributed cluster."""

import logging
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any, Generic, Protocol

from brfp_radio import __version__
from brfp_radio.errors import InputError
from brfp_radio.runtime.machine import limited_to, usable_cores
from brfp_radio.runtime.threads import Item, Result
from brfp_radio.settings.advice import advice
from brfp_radio.settings.image import RunSettings

logger = logging.getLogger(__name__)

CONNECT_SECONDS, RECOUNT_SECONDS = 3, 1
# Each thread has a task in hand and one waiting. More would only hold results in memory.
TASKS_PER_THREAD = 2
LOOPBACK = "127.0.0.1"


class Workers(Protocol):
    """Runs independent tasks. The function and the items must pickle."""

    @property
    def count(self) -> int:
        """How many tasks run at once."""
        return 1

    def needing(self, *paths: Path) -> "Workers":
        """The same workers, for tasks that open these files."""
        return self

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        """Each item with its result, as they finish."""
        ...


class Serial(Workers):
    """One task after another, in this process."""

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        return ((item, function(item)) for item in items)


class Cluster:
    """Tasks on a dask Client's workers. Dask runs again those of a worker that is lost."""

    def __init__(self, client: Any, threads: int, needs: tuple[Path, ...] = ()) -> None:
        self.client, self.threads, self._needs = client, threads, needs
        self._count, self._counted_until = 1, -inf

    def needing(self, *paths: Path) -> "Cluster":
        return Cluster(self.client, self.threads, self._needs + paths)

    @property
    def count(self) -> int:
        """Workers may come and go, but the scheduler is not asked at every task."""
        if time.monotonic() > self._counted_until:
            self._count = max(sum(self.client.nthreads().values()), 1)
            self._counted_until = time.monotonic() + RECOUNT_SECONDS
        return self._count

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        from distributed import as_completed

        remaining, finishing = iter(items), as_completed(loop=self.client.loop)
        pending: dict[Any, Item] = {}

        def top_up() -> None:
            for item in islice(remaining, max(TASKS_PER_THREAD * self.count - len(pending), 0)):
                task = WorkerCall(partial(_parcelled, function), item, self.threads, self._needs)
                future = self.client.submit(task, key=f"brfp-{uuid.uuid4().hex}")
                pending[future] = item
                finishing.add(future)

        try:
            top_up()
            for future in finishing:
                with lost_tasks():
                    result, item = future.result().value, pending.pop(future)
                future.release()
                top_up()
                yield item, result
        finally:
            if pending and self.client.status == "running":
                self.client.cancel(list(pending))


@dataclass(frozen=True, eq=False)
class Parcel:
    """A value that Dask only pickles. Its own encoding would turn named tuples into plain ones."""

    value: Any


def _parcelled(function: Callable[[Item], Result], item: Item) -> Parcel:
    return Parcel(function(item))


@contextmanager
def lost_tasks() -> Iterator[None]:
    """Explain a task that Dask has given up."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise RuntimeError(
            "one task ended several workers in turn; they may be short of memory"
        ) from error


@dataclass(frozen=True, eq=False)
class WorkerCall(Generic[Item, Result]):
    """A call that first checks its worker, which may have joined at any time."""

    function: Callable[[Item], Result]
    item: Item
    threads: int
    needs: tuple[Path, ...] = ()
    version: str = __version__

    def __call__(self) -> Result:
        if self.version != __version__:
            raise InputError(
                f"a worker has brfp-radio {__version__}, not {self.version}; install the same"
            )
        for path in self.needs:
            if not path.exists():
                raise InputError(
                    f"a worker on {os.uname().nodename} cannot see {path}: "
                    + advice("files_unshared")
                )
        with limited_to(self.threads):
            return self.function(self.item)


@contextmanager
def workers_for(run: RunSettings, client: Any = None) -> Iterator[Workers]:
    """The user's Client or scheduler, a local cluster for this block, or no cluster at all."""
    if client is not None and (run.workers or run.scheduler):
        raise InputError("give a client, workers or a scheduler, but only one of them")
    if client is None and not (run.workers or run.scheduler):
        yield Serial()
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "workers need Dask: pip install '.[cluster]' in a clone of brfp-radio"
        ) from None
    with ExitStack() as stack:
        if run.workers:
            client = stack.enter_context(local_client(run.workers))
        elif run.scheduler:
            client = stack.enter_context(_connected(run.scheduler))
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client must be a dask.distributed Client, not {client!r}")
        if not client.nthreads():
            logger.info("The scheduler has no workers yet; waiting for them")
        shared_out = usable_cores() // run.workers if run.workers else 1
        yield Cluster(client, run.threads or max(shared_out, 1))


@contextmanager
def local_client(count: int) -> Iterator[Any]:
    """Worker processes on this machine, which listen on loopback only and serve no pages."""
    import dask
    from distributed import Client, LocalCluster

    no_pages = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    changes = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        # Dask's default hands every freed array back to the system, which doubles a channel's time.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    with (
        _environment_restored(),
        dask.config.set(changes),
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=LOOPBACK,
            memory_limit=0,
            # All the workers load the imager at once, rather than each at its first task.
            preload=["brfp_radio.workflows.cube.channel"],
            silence_logs=logging.CRITICAL,
            scheduler_kwargs=no_pages,
            worker_dashboard_address=None,
            dashboard_address=None,
        ) as cluster,
        # Results skip the scheduler, which shares this process and would copy each again.
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in the caller, whose later runs would have one thread."""
    before = set(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - before:
            del os.environ[name]


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that accepts the call and then says nothing."""
    import asyncio

    from distributed import Security, comm

    details = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        await (await comm.connect(address, **details)).close()


def _connected(address: str) -> Any:
    import asyncio

    from distributed import Client

    try:
        # In a thread of its own, since a notebook's already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TimeoutError):
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s; check that it "
            "runs, and its address"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{advice('bad_scheduler', address=address)} ({error})") from None
