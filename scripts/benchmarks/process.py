"""Run a program, and measure it from outside."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread

import psutil

POLL_SECONDS = 0.25
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True, kw_only=True)
class Usage:
    """What a process and its children took. `folder` holds what they wrote, and output.log."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    folder: Path


class ProgramError(Exception):
    """A measured program failed."""


def measure(
    command: Sequence[object], folder: Path, environment: Mapping[str, str] | None = None
) -> Usage:
    """Run a command in `folder`, to its end."""
    log = folder / "output.log"
    with log.open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
        finished, totals = Event(), [0]
        Thread(target=_watch, args=(process.pid, finished, totals), daemon=True).start()
        _, status, resources = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        finished.set()
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        ending = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
        raise ProgramError(f"exit status {process.returncode}; {log} ends:\n{ending}")
    return Usage(
        seconds=seconds,
        cpu_seconds=resources.ru_utime + resources.ru_stime,
        peak_bytes=max(resources.ru_maxrss * BYTES_PER_RSS_UNIT, *totals),
        folder=folder,
    )


def _watch(pid: int, finished: Event, totals: list[int]) -> None:
    """Sample the memory of a family of processes: the kernel only records its largest member's."""
    while not finished.wait(POLL_SECONDS):
        with suppress(psutil.Error):
            parent = psutil.Process(pid)
            family = [parent, *parent.children(recursive=True)]
            totals.append(sum(member.memory_info().rss for member in family))
