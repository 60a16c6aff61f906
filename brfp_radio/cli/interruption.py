"""Ctrl-C and SIGTERM end the command within seconds, whatever it is doing.

Python acts on a signal only between calls, and one call to LAPACK can last minutes and
hold up every thread. The signal's number still reaches a pipe at once. A small process watches that
pipe, and kills the command if it has not ended in time, which `io.outputs` makes harmless.
"""

import os
import select
import signal
import time
from contextlib import suppress
from types import FrameType
from typing import NoReturn

# The time for a call to return, which nearly all do, and then for stopping workers and removing
# files. Together they are within the ten seconds that Docker allows before it kills.
SECONDS_TO_NOTICE, SECONDS_TO_TIDY = 2.0, 6.0
_NUMBERS = (signal.SIGINT, signal.SIGTERM)
# No signal has this number.
_NOTICED = 0
_SHOW_CURSOR = b"\x1b[?25h\n"


def end_on_signals() -> None:
    """Raise KeyboardInterrupt on either signal, or else be killed. Call it before any thread."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)

    def interrupt(number: int, frame: FrameType | None) -> NoReturn:
        with suppress(OSError):
            os.write(writing, bytes([_NOTICED]))
        raise KeyboardInterrupt

    command, unmasked = os.getpid(), signal.pthread_sigmask(signal.SIG_BLOCK, _NUMBERS)
    # Where no process can be had, the command still ends once its call returns.
    with suppress(OSError):
        # The watcher keeps the mask, so a signal to the whole group spares it.
        if os.fork() == 0:
            try:
                os.close(writing)
                _watch(reading, command)
            finally:
                os._exit(0)
        os.close(reading)
        signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    signal.signal(signal.SIGTERM, interrupt)
    # A shell starts background jobs with Ctrl-C ignored.
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    signal.pthread_sigmask(signal.SIG_SETMASK, unmasked)


def _watch(pipe: int, command: int) -> None:
    """Return once the command has ended, which closes the pipe, or has been killed."""
    deadline, is_noticed = None, False
    while True:
        left = None if deadline is None else max(deadline - time.monotonic(), 0)
        if not select.select([pipe], [], [], left)[0]:
            break
        if not (byte := os.read(pipe, 1)):
            return
        if byte[0] in _NUMBERS and deadline is None:
            deadline = time.monotonic() + SECONDS_TO_NOTICE
        elif byte[0] == _NOTICED and not is_noticed:
            deadline, is_noticed = time.monotonic() + SECONDS_TO_TIDY, True
    if os.getppid() == command:
        os.kill(command, signal.SIGKILL)
        # A progress bar hides the cursor.
        os.write(2, _SHOW_CURSOR * os.isatty(2) + b"error: interrupted\n")
