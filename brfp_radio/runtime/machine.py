"""The memory and the cores that this process may use, within its container's limits."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path

# Only libraries that are already loaded can be limited, and SciPy brings its own BLAS.
from scipy import fft, linalg  # noqa: F401
from threadpoolctl import threadpool_limits

# For control groups of version 2, then 1: the files of the limit and of the usage, and the part of
# that usage which is only a cache of files.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("inactive_file", "active_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
)


def usable_memory(root: Path = Path("/")) -> float:
    """Bytes that this process could hold: what it has, and what it can still get."""
    import psutil

    own = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *_room_in_groups(root)]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - own.vms)
    return float(own.rss + max(min(room), 0))


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or its quota of them if that is less."""
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for group in _groups("cpu", root):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            # A group without a quota has no such file, or gives "max" or -1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                counts += [ceil(quota / period)] if quota > 0 else []
    return min(counts)


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Hold BLAS, finufft, the FFTs and gridding to so many threads.

    None allows the default. BLAS gets one thread, and the rest when `runtime.threads` lends them.
    """
    count = threads or default_threads()
    with fft.set_workers(count), threadpool_limits({"openmp": count, "blas": 1}):
        yield


def default_threads() -> int:
    """All the usable cores, or OMP_NUM_THREADS if that is fewer."""
    # Later items of the list are for nested levels.
    first, cores = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip(), usable_cores()
    return min(int(first), cores) if first.isdecimal() and int(first) else cores


def _room_in_groups(root: Path) -> Iterator[int]:
    for group in _groups("memory", root):
        for limit, usage, caches in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                room = int((group / limit).read_text()) - int((group / usage).read_text())
                lines = map(str.split, (group / "memory.stat").read_text().splitlines())
                yield room + sum(int(size) for name, size in lines if name in caches)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folder of each Linux control group that holds this process, its ancestors included."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            mount, own = root / "sys/fs/cgroup" / controllers, Path(path.lstrip("/"))
            yield from (mount / each for each in (own, *own.parents))
