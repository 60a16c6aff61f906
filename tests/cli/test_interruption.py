import os
import signal
import subprocess
import sys

import psutil
import pytest

# `sum` over a range is one call that holds the interpreter and heeds no signal, like LAPACK's.
SCRIPT = """
import sys
from brfp_radio.cli import interruption
from brfp_radio.io.outputs import Outputs

interruption.SECONDS_TO_NOTICE = interruption.SECONDS_TO_TIDY = 0.2
interruption.end_on_signals()
with Outputs(prefix="run", suffixes=(".json",), overwrite=True).writing() as stage:
    stage(".json").write_text("new")
    try:
        print(flush=True)
        sys.stdin.read() if sys.argv[1] == "tidying" else sum(range(10**15))
    finally:
        sum(range(10**15))
"""


def started(script, folder, *arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.Popen(command, cwd=folder, text=True, start_new_session=True, **pipes)


@pytest.mark.parametrize("stuck", ["working", "tidying"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_call_that_never_returns_is_ended_with_earlier_files_whole(tmp_path, number, stuck):
    (tmp_path / "run.json").write_text("earlier")
    with started(SCRIPT, tmp_path, stuck) as process:
        try:
            process.stdout.readline()
            os.killpg(process.pid, number)
            assert process.wait(timeout=60) == -signal.SIGKILL
        finally:
            process.kill()
        assert process.stderr.read() == "error: interrupted\n"
    assert (tmp_path / "run.json").read_text() == "earlier"


def test_the_watcher_leaves_with_the_command(tmp_path):
    script = (
        "from brfp_radio.cli.interruption import *; end_on_signals(); print(flush=True); input()"
    )
    with started(script, tmp_path) as process:
        process.stdout.readline()
        assert len(psutil.Process(process.pid).children()) == 1
        process.kill()
        # The watcher shares the pipes, which close only once it has gone.
        assert process.communicate(timeout=60) == ("", "")
