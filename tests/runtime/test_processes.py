"""A cube on all the cores, with no Dask."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from brfp_radio.runtime import processes as processes_module
from brfp_radio.runtime.processes import processes
from brfp_radio.runtime.workers import Serial
from brfp_radio.workflows.cube import plan
from tests.support.lines import cube_of, write_line

# A script as users write them, with no guard on its top level.
WAITING_SCRIPT = """
import time
from brfp_radio.runtime.processes import processes
try:
    with processes(2, 1, "json") as workers:
        print("started", flush=True)
        list(workers.map(time.sleep, [60, 60]))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("processes") / "a.ms")


@pytest.fixture
def counts(monkeypatch):
    """How many processes each cube asked for."""
    asked = []

    def counted(count, *others):
        asked.append(count)
        return processes(count, *others)

    monkeypatch.setattr(plan, "processes", counted)
    return asked


@pytest.fixture
def waiting(tmp_path):
    (script := tmp_path / "script.py").write_text(WAITING_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        assert process.stdout.readline() == "started\n"
        yield process
        process.kill()


def test_two_processes_give_the_cube_of_one(data, counts):
    one, two = (cube_of(data, threads=threads) for threads in (1, 2))
    assert counts == [1, 2]
    for name in ("mean", "image_std", "clean", "moment0_std"):
        expected = getattr(one, name)
        # Slabs are solved in single precision, whose rounding depends on the threads.
        np.testing.assert_allclose(getattr(two, name), expected, atol=2e-4 * expected.max())
    assert two.summary["settings"] == one.summary["settings"] | {"threads": 2}


def test_little_memory_leaves_one_process(data, counts):
    cube_of(data, threads=2, max_memory="3GB")
    assert counts == [1]


def test_ctrl_c_reaches_only_the_caller(waiting):
    os.killpg(waiting.pid, signal.SIGINT)
    assert waiting.communicate(timeout=30) == ("interrupted\n", "")


def test_even_the_first_processes_are_deaf_to_ctrl_c():
    # In a new interpreter, since the first pool also starts the resource trackers.
    script = """
import functools, signal
from brfp_radio.runtime.processes import processes
with processes(2, 1, "json") as workers:
    masks = workers.map(functools.partial(signal.pthread_sigmask, signal.SIG_BLOCK), [(), ()])
    print([signal.SIGINT in mask for _, mask in masks])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout == b"[True, True]\n"


def test_no_process_outlives_a_killed_caller(waiting):
    children = psutil.Process(waiting.pid).children()
    assert len(children) >= 2
    waiting.kill()
    # The pipes close once every process that holds them has ended.
    assert waiting.communicate(timeout=30)[0] == ""


def test_a_lost_process_is_explained():
    with processes(2, 1, "json") as workers, pytest.raises(RuntimeError, match="--threads 1"):
        list(workers.map(os._exit, [1, 1]))


def test_a_system_without_semaphores_works_serially(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(processes_module, "ProcessPoolExecutor", refuse)
    with processes(2, 1, "json") as workers:
        assert isinstance(workers, Serial)
