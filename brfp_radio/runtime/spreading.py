"""One plane's own work, shared among a cluster's workers if there are any, or else among threads.

A mosaic's pointings are asked for hundreds of products, so the workers keep them between calls.
What they keep is itself the result of a task, which Dask runs again if its worker is lost.
"""

import threading
import uuid
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from math import ceil
from typing import Any

from brfp_radio.runtime.machine import limited_to
from brfp_radio.runtime.threads import Item, Result, in_threads
from brfp_radio.runtime.workers import (
    TASKS_PER_THREAD,
    Cluster,
    Parcel,
    WorkerCall,
    Workers,
    lost_tasks,
)

# Work that takes less than this on one core is done before the workers have heard of it.
LEAST_SECONDS = 0.1
# A task's results wait in the caller's memory, so it takes at most so many items.
MOST_ITEMS = 64
# The workers keep so many lists of items: a mosaic's pointings, and their gains' sums.
KEPT_LISTS = 4

_spreader: ContextVar["_Spreader | None"] = ContextVar("spreader", default=None)


def spread(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    seconds: float,
    identity: Sequence[object] = (),
) -> Iterator[Result]:
    """`map`, in order, for work that takes about so many `seconds` on one core.

    Items are sent only once for all the calls that give the very same objects as their `identity`.
    """
    spreader = _spreader.get()
    if spreader is None or seconds < LEAST_SECONDS:
        return in_threads(function, items)
    return spreader.map(function, items, identity)


@contextmanager
def spreading_over(workers: Workers) -> Iterator[None]:
    """Within the block, `spread` uses these workers if they are a cluster's."""
    token = _spreader.set(_Spreader(workers) if isinstance(workers, Cluster) else None)
    try:
        yield
    finally:
        _spreader.reset(token)


class _Spreader:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._lock = cluster, threading.Lock()
        # The identity's objects are held too, so that no others can take their addresses.
        self._kept: OrderedDict[tuple[int, ...], tuple[Sequence[object], list[Any]]] = OrderedDict()

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], identity: Sequence[object]
    ) -> Iterator[Result]:
        count = self._cluster.count
        size = min(ceil(len(items) / count), MOST_ITEMS)
        shares = (self._sent(_Share, items[at : at + size]) for at in range(0, len(items), size))
        sent_function, ahead = self._sent(Parcel, function), deque[Any]()
        with lost_tasks():
            for share in self._held(identity, shares) if identity else shares:
                ahead.append(self._submit(_run, self._cluster.threads, sent_function, share))
                if len(ahead) > TASKS_PER_THREAD * count:
                    yield from ahead.popleft().result().value
            while ahead:
                yield from ahead.popleft().result().value

    def _held(self, identity: Sequence[object], shares: Iterator[Any]) -> list[Any]:
        key = tuple(map(id, identity))
        with self._lock:
            if key not in self._kept:
                self._kept[key] = identity, list(shares)
            self._kept.move_to_end(key)
            if len(self._kept) > KEPT_LISTS:
                self._kept.popitem(last=False)
            return self._kept[key][1]

    def _sent(self, kind: type[Parcel], value: object) -> Any:
        with warnings.catch_warnings():
            # Dask advises scattering large values, but those are lost with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(WorkerCall(kind, value, 1))

    def _submit(self, function: Callable[..., object], *arguments: object) -> Any:
        return self._cluster.client.submit(function, *arguments, key=f"brfp-{uuid.uuid4().hex}")


class _Share(Parcel):
    def __sizeof__(self) -> int:
        """Dask runs a task where most of its bytes are, which should be where its items are."""
        return 2**23


def _run(threads: int, function: Parcel, share: Parcel) -> Parcel:
    with limited_to(threads):
        return Parcel(list(in_threads(function.value, share.value)))
